package clique

import (
	"errors"
	"fmt"
)

// Errors for [errors.Is].
var (
	// ErrClosed means that Close or Leave has been called.
	ErrClosed = errors.New("clique: group is closed")
	// ErrTooLarge means that a message is longer than MaxMessageSize, or than [Group.Largest].
	ErrTooLarge = errors.New("clique: message is larger than 16 MiB")
	// ErrBacklog means that the message cannot be sent until this member calls Recv.
	ErrBacklog = errors.New("clique: cannot send until this member reads its own backlog")
	// ErrNotMember means that the addressee of a direct message is not in the view.
	ErrNotMember = errors.New("clique: addressee is not in the view")
	// ErrConfig means that the room's name or the Config is not valid.
	ErrConfig = errors.New("clique: invalid configuration")
)

var (
	errNoReceipt = errors.New("clique: the receipt is of no message")
	errForgotten = errors.New("clique: too many members have departed since to know who has the message")
)

// A memoryError is an ErrTooLarge that only this machine has.
type memoryError struct{ size, limit int }

func (e memoryError) Is(target error) bool { return target == ErrTooLarge }

func (e memoryError) Error() string {
	return fmt.Sprintf("clique: the message has %d bytes, and this machine has the memory for %d", e.size, e.limit)
}
