package repair

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"time"

	"github.com/klauspost/reedsolomon"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// Coded repair. One parity shard over a block of packets mends any one loss in
// it, so members that lost different packets share their repairs. It costs
// latency and processor time, and is used only where a slow link limits a sender.
const (
	blockSize = 32   // packets
	maxParity = 64   // distinct shards for a block
	maxShards = 1024 // that a member stores, for all origins
)

// A block is the coded repair in progress for blockSize consecutive packets.
type block struct {
	number uint64

	// At the origin.
	wanted   uint32 // packets that somebody asks for, one bit each
	most     int    // the most that any one member asks for
	answerAt time.Duration
	sent     int // parity shards so far

	// At a receiver.
	shards []wire.Parity
}

func (s *stream) block(number uint64) *block {
	for _, b := range s.blocks {
		if b.number == number {
			return b
		}
	}
	return nil
}

func (s *stream) addBlock(number uint64) *block {
	b := s.block(number)
	if b == nil {
		b = &block{number: number}
		s.blocks = append(s.blocks, b)
	}
	return b
}

func (s *stream) dropBlocks() {
	if len(s.blocks) > 0 {
		s.blocks = slices.DeleteFunc(s.blocks, func(b *block) bool { return (b.number+1)*blockSize <= s.base })
	}
}

// missing counts the packets from seq to the end of its block that have not arrived.
func (s *stream) missing(seq uint64) (n int) {
	for end := seq - seq%blockSize + blockSize; seq < end; seq++ {
		if s.at(seq) == nil {
			n++
		}
	}
	return n
}

// coveredByParity excuses a member from asking for as many of a block's missing
// packets as it holds shards. So a request says how much more it needs.
func (s *stream) coveredByParity(seq uint64) bool {
	b := s.block(seq / blockSize)
	return b != nil && s.missing(seq) <= len(b.shards)
}

// oweBlocks gathers the requests for each block that has been sent in full.
func (c *Cache) oweBlocks(now time.Duration, req wire.RepairRequest) {
	s := &c.streams[req.Origin]
	var b *block
	asked, burst := 0, c.cfg.Path.Burst()
	for seq := range req.Missing.Within(max(s.base, s.carried), s.whole-s.whole%blockSize) {
		// A block is repaired as one, and its last packet records when.
		if c.inFlight(now, s.at(seq|(blockSize-1)), req) {
			continue
		}
		if b == nil || b.number != seq/blockSize {
			if burst -= asked; burst <= 0 {
				return
			}
			b, asked = s.addBlock(seq/blockSize), 0
		}
		if b.wanted == 0 {
			b.answerAt = now + c.roundTrip(req.Origin)/2
			c.indebted.Add(req.Origin)
			c.wake(b.answerAt)
		}
		asked++
		b.wanted |= 1 << (seq % blockSize)
		b.most = max(b.most, asked)
	}
}

// answerBlocks reports whether it has answered for all of an origin's blocks.
func (c *Cache) answerBlocks(now time.Duration, origin int, out *wire.Packer) (done bool) {
	s := &c.streams[origin]
	done = true
	for _, b := range s.blocks {
		if b.wanted == 0 {
			continue
		}
		if now < b.answerAt {
			c.wake(b.answerAt)
			done = false
			continue
		}
		if !c.mayAnswer(now, origin) {
			return false
		}
		first := b.number * blockSize
		if b.most == bits.OnesCount32(b.wanted) || !c.sendParity(now, origin, b, out) {
			for w := b.wanted; w != 0; w &= w - 1 {
				c.resend(now, origin, first+uint64(bits.TrailingZeros32(w)), out)
			}
		}
		last := s.at(first + blockSize - 1)
		last.onAir, last.serial = now, out.Serial()
		b.wanted, b.most = 0, 0
	}
	return done
}

// Diverged says that members may hold different forms of our packets so far, which parity cannot mend.
func (c *Cache) Diverged(origin int) { c.streams[origin].diverged = c.streams[origin].whole }

func (c *Cache) sendParity(now time.Duration, origin int, b *block, out *wire.Packer) bool {
	s := &c.streams[origin]
	if b.sent+b.most > maxParity || b.number*blockSize < s.diverged {
		return false
	}
	size := 0
	for i := range uint64(blockSize) {
		head, payload := s.body(b.number*blockSize + i)
		size = max(size, 2+len(head)+len(payload))
	}
	shards := s.dataShards(b.number, size)
	required := make([]bool, len(shards))
	for i := range b.most {
		required[blockSize+b.sent+i] = true
	}
	if !c.coder.reconstruct(shards, required) {
		return false
	}
	for range b.most {
		wire.Parity{Bulk: origin != c.cfg.Self, Block: b.number, Index: b.sent, Shard: shards[blockSize+b.sent]}.Put(out)
		c.cfg.Path.Repaired(now, out, origin, size)
		c.cfg.Counts.Answered++
		b.sent++
	}
	return true
}

// dataShards lays a block out for the coder: each packet behind its length, padded with zeros.
func (s *stream) dataShards(number uint64, size int) [][]byte {
	shards := make([][]byte, blockSize+maxParity)
	memory := make([]byte, blockSize*size)
	for i := range blockSize {
		if head, payload := s.body(number*blockSize + uint64(i)); head != nil {
			shards[i] = memory[i*size : (i+1)*size]
			binary.BigEndian.PutUint16(shards[i], uint16(len(head)+len(payload)))
			n := copy(shards[i][2:], head)
			copy(shards[i][2+n:], payload)
		}
	}
	return shards
}

// Parity takes a PARITY frame for a block of the origin.
func (c *Cache) Parity(now time.Duration, origin int, f wire.Parity) {
	s := &c.streams[origin]
	if f.Block < s.base/blockSize || f.Block >= (s.base+maxSpan)/blockSize || f.Index >= maxParity || len(f.Shard) < 2 {
		return
	}
	c.expect(now, origin, (f.Block+1)*blockSize)
	if s.missing(f.Block*blockSize) == 0 || c.shards() >= maxShards {
		return
	}
	b := s.addBlock(f.Block)
	if !slices.ContainsFunc(b.shards, func(held wire.Parity) bool { return held.Index == f.Index }) {
		f.Shard = slices.Clone(f.Shard)
		b.shards = append(b.shards, f)
		c.decode(now, origin, f.Block)
	}
}

func (c *Cache) shards() (n int) {
	for origin := range c.gapped.All() {
		for _, b := range c.streams[origin].blocks {
			n += len(b.shards)
		}
	}
	return n
}

// decode recovers a block's missing packets once there are as many shards.
func (c *Cache) decode(now time.Duration, origin int, number uint64) {
	s := &c.streams[origin]
	b := s.block(number)
	if b == nil || s.missing(number*blockSize) > len(b.shards) {
		return
	}
	s.blocks = slices.DeleteFunc(s.blocks, func(other *block) bool { return other == b })
	shards := s.dataShards(number, len(b.shards[0].Shard))
	for _, f := range b.shards {
		shards[blockSize+f.Index] = f.Shard
	}
	required := make([]bool, blockSize)
	for i := range required {
		required[i] = shards[i] == nil
	}
	if !c.coder.reconstruct(shards, required) {
		return
	}
	c.cfg.Marks.Hit(mark.ParityDecoded)
	for i, shard := range shards[:blockSize] {
		body := shard[2:min(2+int(binary.BigEndian.Uint16(shard)), len(shard))]
		if d, ok := wire.ParseData(body, len(c.streams)); required[i] && ok && d.Origin == origin && d.Seq/blockSize == number {
			c.Store(now, &d, body)
		}
	}
}

// A coder builds its tables on first use, which most views never come to.
type coder struct{ reedsolomon.Encoder }

func (c *coder) reconstruct(shards [][]byte, required []bool) bool {
	if c.Encoder == nil {
		enc, err := reedsolomon.New(blockSize, maxParity,
			reedsolomon.WithCauchyMatrix(), reedsolomon.WithInversionCache(false), reedsolomon.WithMaxGoroutines(1))
		if err != nil {
			return false
		}
		c.Encoder = enc
	}
	return c.ReconstructSome(shards, required) == nil
}
