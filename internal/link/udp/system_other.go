//go:build !linux

package udp

import (
	"context"
	"sync"
)

const loopbackCarriesIPv6 = true

func newReader(s *socket) reader { return newPlainReader(s) }
func newWriter(s *socket) writer { return newPlainWriter(s) }

func tune(*socket, int)            {}
func ignoreEchoes(*socket, uint16) {}

func notifyChanges(context.Context, *sync.WaitGroup, chan<- struct{}) bool { return false }

func masters() map[int]int { return nil }

func listWithoutNetlink(refusal error) ([]device, error) { return nil, refusal }
