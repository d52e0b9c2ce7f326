// Package compat has no code. Its tests, which "make compat" runs, hold today's
// tree against every commit in package release. They are four guards:
//
//   - TestAPI: the exported Go names.
//   - TestInterface…: flags, exit statuses, JSON fields, metrics and the page's routes.
//   - TestMixed…: members of both versions share a room under the checker, a chat and a register.
//   - TestStored…: what the release wrote to disk opens whole.
//
// Each allows additions. None keeps a copy of what a release did: it runs the release.
package compat
