// Package integration has no code. Its tests build the commands and run them as
// real processes, on real sockets, in network namespaces of their own.
package integration
