// Package request asks one member of a room, or all of them, and gathers the replies.
//
//	d, err := request.Open(g, request.Config{Handler: answer})
//	reply, err := d.Ask(ctx, member.ID, question)
//	replies, err := d.AskAll(ctx, question, request.Majority)
//
// A request is sent once and runs at most once at each member. A call ends when
// its context does, or when those asked have answered or departed.
//
// The package uses only the public API of package clique.
package request
