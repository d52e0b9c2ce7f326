// Package layout has no code. Its tests read the module's source and hold it to
// the architecture: imports point down, and protocol code is pure.
package layout
