// Package state keeps a replica of an application's state at every member of a room.
//
// The application implements [Replica], calls [Join], and changes its state only
// in Apply, through messages sent in total order or messages that commute.
//
// Every member starts in a view of its own, so joining and merging are one
// thing: a view in which several sides meet. At the start of such a view each
// replica takes a snapshot, and one member of each side multicasts the pieces of
// it that the other sides do not find in their own. Each replica merges the
// snapshots of the other sides, and only then gets the view and its messages,
// once each. If the member that provides a snapshot fails, the next one of its
// side starts over. Snapshots, and the messages that wait for them, are kept in
// temporary files.
//
// The package uses only the public API of package clique.
package state
