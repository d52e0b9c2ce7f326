//go:build !router

package http

import "net/http"

// The types of net/http.
//
//nolint:revive // an alias has nothing to add to what net/http says
type (
	Handler        = http.Handler
	HandlerFunc    = http.HandlerFunc
	Header         = http.Header
	MaxBytesError  = http.MaxBytesError
	Request        = http.Request
	ResponseWriter = http.ResponseWriter
	Server         = http.Server
)

// The functions and errors of net/http.
var (
	DetectContentType     = http.DetectContentType
	ErrAbortHandler       = http.ErrAbortHandler
	Error                 = http.Error
	FileServerFS          = http.FileServerFS
	MaxBytesReader        = http.MaxBytesReader
	NewRequestWithContext = http.NewRequestWithContext
	NewResponseController = http.NewResponseController
	NewServeMux           = http.NewServeMux
	NotFound              = http.NotFound
	Redirect              = http.Redirect
	StripPrefix           = http.StripPrefix
)
