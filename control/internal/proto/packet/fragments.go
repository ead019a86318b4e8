package packet

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/aging"
)

// The bounds of reassembly. The map holds two generations, so at most 512 datagrams wait, in 32 MiB.
const (
	fragmentLifetime = 5 * time.Second
	maxWaiting       = 256
	maxFragments     = 64
	maxDatagram      = 65535
)

type fragmentKey struct {
	source, destination netip.Addr
	protocol            layers.IPProtocol
	id                  uint32
}

type piece struct {
	offset int
	data   []byte
}

type partial struct {
	pieces []piece // in order, and never overlapping
	// length is 0 until the last fragment has come.
	held, length int
}

// Reassembler joins the fragments of IPv4 and IPv6 packets.
type Reassembler struct {
	waiting aging.Map[fragmentKey, *partial]
	// Abandoned counts datagrams whose start was seen, and that were given up.
	Abandoned uint64
}

// NewReassembler returns one with nothing waiting.
func NewReassembler() *Reassembler {
	r := &Reassembler{}
	r.waiting = aging.Map[fragmentKey, *partial]{Lifetime: fragmentLifetime, Limit: maxWaiting, Dropped: r.abandon}
	return r
}

func (r *Reassembler) abandon(p *partial) {
	if len(p.pieces) > 0 && p.pieces[0].offset == 0 {
		r.Abandoned++
	}
}

// Advance gives up what has waited too long.
func (r *Reassembler) Advance(now time.Time) { r.waiting.Advance(now) }

// Waiting counts the datagrams that are incomplete.
func (r *Reassembler) Waiting() int { return r.waiting.Len() }

// Add takes a fragment, and returns the whole datagram if that completes it.
func (r *Reassembler) Add(fragment Datagram) (Datagram, bool) {
	key := fragmentKey{fragment.Source, fragment.Destination, fragment.Protocol, fragment.ID}
	p, ok := r.waiting.Get(key)
	if !ok {
		p = &partial{}
		r.waiting.Put(key, p)
	}
	if !p.add(fragment) {
		r.waiting.Delete(key)
		r.abandon(p)
		return Datagram{}, false
	}
	if p.held != p.length {
		return Datagram{}, false
	}
	r.waiting.Delete(key)
	whole := fragment
	whole.Offset, whole.More, whole.Length, whole.Payload = 0, false, p.length, make([]byte, 0, p.length)
	for _, piece := range p.pieces {
		whole.Payload = append(whole.Payload, piece.data...)
	}
	return whole, true
}

// add reports whether the datagram can still be believed. Hosts differ on overlapping fragments,
// so those are refused; an exact copy is not an overlap.
func (p *partial) add(fragment Datagram) bool {
	start, end := fragment.Offset, fragment.Offset+len(fragment.Payload)
	if start == end || end > maxDatagram || len(fragment.Payload) < fragment.Length {
		return false
	}
	at, found := slices.BinarySearchFunc(p.pieces, start, func(p piece, offset int) int { return p.offset - offset })
	if found {
		return bytes.Equal(p.pieces[at].data, fragment.Payload)
	}
	last := at == len(p.pieces)
	switch {
	case len(p.pieces) == maxFragments,
		at > 0 && p.pieces[at-1].offset+len(p.pieces[at-1].data) > start,
		!last && (end > p.pieces[at].offset || !fragment.More),
		last && p.length > 0:
		return false
	}
	p.pieces = slices.Insert(p.pieces, at, piece{start, bytes.Clone(fragment.Payload)})
	p.held += end - start
	if !fragment.More {
		p.length = end
	}
	return true
}
