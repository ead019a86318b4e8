package sctp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"
)

// The bounds of reassembly. The map holds two generations, so at most 2,048 fragments wait, in 32 MiB.
const (
	fragmentLifetime    = time.Minute
	maxFragments        = 1024
	maxFragmentLength   = 16384
	maxMessageFragments = 128
)

// window is how many TSNs before the highest are remembered.
const window = 16384

// sender is one direction of an association.
type sender struct {
	key         senderKey
	association *Association
	end         int
	highest     uint32
	seen        *[window / 64]uint64
}

// isNew records a TSN, and reports whether this is its first time.
func (s *sender) isNew(tsn uint32) bool {
	// A sender cannot be this far behind itself, so it has started again with the same tag.
	const restarted = -64 * window
	ahead := int32(tsn - s.highest)
	switch {
	case s.seen == nil || ahead >= window || ahead < restarted:
		s.seen, s.highest = new([window / 64]uint64), tsn
	case ahead <= -window:
		return false
	case ahead > 0:
		for s.highest != tsn {
			s.highest++
			s.seen[s.highest%window/64] &^= 1 << (s.highest % 64)
		}
	}
	word, bit := &s.seen[tsn%window/64], uint64(1)<<(tsn%64)
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}

type fragmentKey struct {
	sender *sender
	tsn    uint32
}

type fragment struct {
	first, last bool
	stream      uint16
	data        []byte
}

var errLongFragment = errors.New("SCTP: a fragment is longer than 16 KiB")

func (t *Tracker) data(s *sender, chunk []byte) error {
	const header, firstFlag, lastFlag = 16, 0x02, 0x01
	if len(chunk) <= header {
		return errShort
	}
	tsn := binary.BigEndian.Uint32(chunk[4:])
	if s.key.tag != 0 && !s.isNew(tsn) {
		t.Repeated++
		return nil
	}
	piece := fragment{chunk[1]&firstFlag != 0, chunk[1]&lastFlag != 0, binary.BigEndian.Uint16(chunk[8:]), chunk[header:]}
	whole := piece.data
	if !piece.first || !piece.last {
		if len(piece.data) > maxFragmentLength {
			return errLongFragment
		}
		piece.data = bytes.Clone(piece.data)
		t.fragments.Put(fragmentKey{s, tsn}, piece)
		whole = t.assemble(s, tsn, piece.stream)
	}
	if whole != nil {
		t.handler.Message(Message{s.association, s.end, binary.BigEndian.Uint32(chunk[12:]), whole})
	}
	return nil
}

// assemble returns the message that a fragment is in, once all are there. They have consecutive TSNs.
func (t *Tracker) assemble(s *sender, tsn uint32, stream uint16) []byte {
	edge := func(step int32, reached func(fragment) bool) (uint32, bool) {
		for i := range int32(maxMessageFragments) {
			at := tsn + uint32(i*step)
			piece, ok := t.fragments.Get(fragmentKey{s, at})
			if !ok || piece.stream != stream {
				break
			}
			if reached(piece) {
				return at, true
			}
		}
		return 0, false
	}
	last, ok := edge(1, func(f fragment) bool { return f.last })
	if !ok {
		return nil
	}
	first, ok := edge(-1, func(f fragment) bool { return f.first })
	if !ok || last-first >= maxMessageFragments {
		return nil
	}
	var whole []byte
	for at := first; at != last+1; at++ {
		piece, _ := t.fragments.Get(fragmentKey{s, at})
		whole = append(whole, piece.data...)
		t.fragments.Delete(fragmentKey{s, at})
	}
	return whole
}
