package request

import "errors"

// Why a member gave no result, for [errors.Is].
var (
	// ErrFailed means that the handler returned an error, whose text follows.
	ErrFailed = errors.New("request: the handler failed")
	// ErrDeparted means that the member left the view first. Its handler may have run.
	ErrDeparted = errors.New("request: the member departed")
	// ErrNoHandler means that the member has no handler, or does not use this package.
	ErrNoHandler = errors.New("request: the member has no handler")
	// ErrBusy means that the caller or the member has too many requests in progress.
	// The handler has not run.
	ErrBusy = errors.New("request: too many requests are in progress")
)
