// Package http is the part of net/http that the page's server uses.
//
// In the full build its names stand for those of net/http. Merely importing that
// package brings TLS, HTTP/2 and X.509 along, a fifth of what a router has room
// for, so the router build has a small server of its own behind the same names.
// It takes one request on each connection, and a body only with a Content-Length.
// The tests run against both.
package http

// Methods.
const (
	MethodGet  = "GET"
	MethodHead = "HEAD"
	MethodPost = "POST"
)

// Statuses.
const (
	StatusOK                    = 200
	StatusFound                 = 302
	StatusBadRequest            = 400
	StatusUnauthorized          = 401
	StatusForbidden             = 403
	StatusNotFound              = 404
	StatusMethodNotAllowed      = 405
	StatusConflict              = 409
	StatusLengthRequired        = 411
	StatusRequestEntityTooLarge = 413
	StatusUnprocessableEntity   = 422
	StatusServiceUnavailable    = 503
)
