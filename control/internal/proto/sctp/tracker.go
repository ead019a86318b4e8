// Package sctp follows SCTP associations (RFC 9260) from the side, and gives each user message once and whole.
package sctp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/aging"
)

// An association that is silent for this long is forgotten. A live one has a heartbeat about twice a minute.
const (
	associationLifetime = time.Hour
	maxPaths            = 16384
	maxAddresses        = 8
)

// Path is a pair of endpoints, in an order that does not depend on who is sending.
type Path [2]netip.AddrPort

// Association is one SCTP association. Its arrays are indexed by end, as its Path is.
type Association struct {
	// Path is the first that it was seen on. It names the association, on whichever path later packets come.
	Path Path
	// Addresses holds all that each end was seen with.
	Addresses [2][]netip.Addr

	senders [2]*sender
}

// Message is a user message. Its data is good until the handler returns.
type Message struct {
	Association *Association
	// From is the end that sent it.
	From     int
	Protocol uint32
	Data     []byte
}

// Handler is told what a [Tracker] finds.
type Handler interface {
	Message(Message)
	Closed(*Association)
}

// A multi-homed sender is known by its ports and its peer's verification tag, whatever its address.
type senderKey struct {
	source, destination uint16
	tag                 uint32
}

// Tracker follows associations, from their start or from the middle.
type Tracker struct {
	handler   Handler
	byPath    aging.Map[Path, *Association]
	bySender  aging.Map[senderKey, *sender]
	fragments aging.Map[fragmentKey, fragment]
	// Repeated counts chunks that had been seen before, and Abandoned the fragments that were given up.
	Repeated, Abandoned uint64
}

// NewTracker returns one that knows no association yet.
func NewTracker(handler Handler) *Tracker {
	t := &Tracker{handler: handler}
	t.byPath = aging.Map[Path, *Association]{Lifetime: associationLifetime, Limit: maxPaths}
	t.bySender = aging.Map[senderKey, *sender]{Lifetime: associationLifetime, Limit: maxPaths}
	t.fragments = aging.Map[fragmentKey, fragment]{Lifetime: fragmentLifetime, Limit: maxFragments, Dropped: func(fragment) { t.Abandoned++ }}
	return t
}

// Advance forgets what has waited too long.
func (t *Tracker) Advance(now time.Time) {
	t.byPath.Advance(now)
	t.bySender.Advance(now)
	t.fragments.Advance(now)
}

// Waiting counts the fragments of incomplete messages.
func (t *Tracker) Waiting() int { return t.fragments.Len() }

var errShort = errors.New("SCTP: a chunk is cut short")

// Packet takes an SCTP packet. The chunks before a faulty one still count.
// The checksum is not checked: loopback and offloading cards leave it unfilled.
func (t *Tracker) Packet(source, destination netip.Addr, data []byte) error {
	const commonHeader, chunkHeader, initLength, reflectedTag = 12, 4, 20, 0x01
	if len(data) < commonHeader+chunkHeader {
		return errShort
	}
	key := senderKey{binary.BigEndian.Uint16(data), binary.BigEndian.Uint16(data[2:]), binary.BigEndian.Uint32(data[4:])}
	path, from := Path{netip.AddrPortFrom(source, key.source), netip.AddrPortFrom(destination, key.destination)}, 0
	if path[0].Compare(path[1]) > 0 {
		path, from = Path{path[1], path[0]}, 1
	}
	var s *sender
	for chunks := data[commonHeader:]; len(chunks) >= chunkHeader; {
		length := int(binary.BigEndian.Uint16(chunks[2:]))
		if length < chunkHeader || length > len(chunks) {
			return errShort
		}
		chunk := chunks[:length]
		chunks = chunks[min((length+3)&^3, len(chunks)):]
		switch kind := layers.SCTPChunkType(chunk[0]); kind {
		case layers.SCTPChunkTypeInitAck:
			if length < initLength {
				return errShort
			}
			t.open(path, from, key, binary.BigEndian.Uint32(chunk[4:]))
		case layers.SCTPChunkTypeAbort, layers.SCTPChunkTypeShutdownAck:
			if kind == layers.SCTPChunkTypeAbort && chunk[1]&reflectedTag != 0 {
				key, from = senderKey{key.destination, key.source, key.tag}, 1-from
			}
			if closing := t.known(path, from, key); closing != nil {
				t.handler.Closed(closing.association)
			}
			return nil
		case layers.SCTPChunkTypeData, layers.SCTPChunkTypeSack, layers.SCTPChunkTypeHeartbeat, layers.SCTPChunkTypeHeartbeatAck:
			// Those without data show which paths and senders belong together.
			if s == nil {
				s = t.sender(path, from, key)
			}
			if kind == layers.SCTPChunkTypeData {
				if err := t.data(s, chunk); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// open starts an association at its INIT ACK, which shows both tags. It takes over the path with its first packet.
func (t *Tracker) open(path Path, from int, key senderKey, answeringTag uint32) {
	association := &Association{Path: path}
	reverse := senderKey{key.destination, key.source, answeringTag}
	t.bySender.Put(key, association.join(&sender{key: key}, from))
	t.bySender.Put(reverse, association.join(&sender{key: reverse}, 1-from))
	if old, ok := t.byPath.Get(path); ok && old.senders[from] != nil && old.senders[from].key == key {
		t.byPath.Delete(path)
	}
}

func (a *Association) join(s *sender, end int) *sender {
	s.association, s.end, a.senders[end] = a, end, s
	return s
}

func (t *Tracker) known(path Path, from int, key senderKey) *sender {
	if association, ok := t.byPath.Get(path); ok && association.Path == path {
		if s := association.senders[from]; s != nil && s.key == key && s.association == association {
			return s
		}
	}
	if s, ok := t.bySender.Get(key); ok && key.tag != 0 { // tools that wrap bare messages in SCTP leave the tag 0
		// With equal ports and equal tags, the two ends of an association have one key.
		if source := path[from].Addr(); slices.Contains(s.association.Addresses[1-s.end], source) && !slices.Contains(s.association.Addresses[s.end], source) {
			return nil
		}
		return s
	}
	return nil
}

func (t *Tracker) sender(path Path, from int, key senderKey) *sender {
	s := t.known(path, from, key)
	if s == nil {
		s = &sender{key: key}
	}
	if s.association == nil || s.association.senders[1-s.end] == nil {
		// A sender with no partner yet belongs with the one that uses this path the other way.
		onPath, ok := t.byPath.Get(path)
		switch {
		case ok && onPath.Path == path && onPath.senders[from] == nil:
			onPath.join(s, from)
		case s.association == nil:
			(&Association{Path: path}).join(s, from)
		}
	}
	association := s.association
	association.note(s.end, path[from].Addr())
	association.note(1-s.end, path[1-from].Addr())
	t.bySender.Put(key, s)
	t.byPath.Put(path, association)
	return s
}

func (a *Association) note(end int, address netip.Addr) {
	if len(a.Addresses[end]) < maxAddresses && !slices.Contains(a.Addresses[end], address) {
		a.Addresses[end] = append(a.Addresses[end], address)
	}
}
