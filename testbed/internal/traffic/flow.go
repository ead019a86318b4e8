// Package traffic sends paced or bursty flows of numbered packets, and reports what became of them.
//
// A record of each packet is kept, so a report can be had for any stretch of a run, also while it goes on.
package traffic

import (
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// A stamp ends each packet, where it is found whatever the headers: magic, flow and sequence number.
const (
	stampLen   = 16
	stampMagic = 0x464c414e
)

// Flow is a stream of packets of one size. It can be started once.
type Flow struct {
	// Rate counts the bytes of Packet.
	Rate qos.Rate
	// Packet is an IP packet whose last 16 bytes the generator overwrites.
	Packet []byte
	// Burst is how many packets are sent back to back, at the start and then as often as Rate allows.
	// With 0 the packets are paced.
	Burst int
	// Count is how many packets are sent in all. With 0 the flow lasts as long as its run.
	Count int
	// Send must not block, nor keep the packet. A packet that it refuses counts as lost.
	Send func(packet []byte) error

	id uint32

	mu      sync.Mutex
	first   uint64 // the sequence number of records[0]
	records []record
	next    uint64 // one past the highest sequence number that has arrived
}

// record is what became of one packet. Times are Unix nanoseconds, as the kernel stamps them.
type record struct {
	sent, arrived               int64
	dscp                        qos.DSCP
	refused, overtaken, doubled bool
	ce, badChecksum             bool
}

func (f *Flow) interval() time.Duration {
	return time.Duration(float64(max(f.Burst, 1)*len(f.Packet)*8) / float64(f.Rate) * float64(time.Second))
}

// sendBurst sends what is due in one interval, and reports whether the flow goes on.
func (f *Flow) sendBurst() bool {
	for range max(f.Burst, 1) {
		if sequence := f.sendOne(); sequence+1 == uint64(f.Count) {
			return false
		}
	}
	return true
}

func (f *Flow) sendOne() (sequence uint64) {
	f.mu.Lock()
	sequence = f.first + uint64(len(f.records))
	f.records = append(f.records, record{})
	f.records[len(f.records)-1].sent = time.Now().UnixNano() // after append, which may have to copy
	f.mu.Unlock()

	stamp := f.Packet[len(f.Packet)-stampLen:]
	binary.BigEndian.PutUint32(stamp, stampMagic)
	binary.BigEndian.PutUint32(stamp[4:], f.id)
	binary.BigEndian.PutUint64(stamp[8:], sequence)
	if f.Send(f.Packet) != nil {
		f.update(sequence, func(packet *record) { packet.refused = true })
	}
	return sequence
}

func (f *Flow) update(sequence uint64, change func(*record)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if index := sequence - f.first; index < uint64(len(f.records)) {
		change(&f.records[index])
	}
}

func (f *Flow) observe(sequence uint64, data []byte, at time.Time, dscp qos.DSCP) {
	f.update(sequence, func(packet *record) {
		if packet.arrived != 0 {
			packet.doubled = true
			return
		}
		packet.arrived, packet.dscp, packet.overtaken = at.UnixNano(), dscp, sequence < f.next
		if start := len(data) - len(f.Packet); start >= 0 {
			packet.ce, packet.badChecksum = gtpu.HasCE(data[start:]), gtpu.HasBadChecksum(data[start:])
		}
		f.next = max(f.next, sequence+1)
	})
}

// Forget drops the record of packets sent before a time, which bounds the memory of a long run.
func (f *Flow) Forget(before time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.records) > 0 && f.records[0].sent < before.UnixNano() {
		f.records, f.first = f.records[1:], f.first+1
	}
}

// Meter matches the packets that arrive with the flows that sent them. Its zero value is ready.
type Meter struct {
	stalled atomic.Int64

	mu    sync.RWMutex
	flows []*Flow
}

func (m *Meter) register(flow *Flow) {
	if len(flow.Packet) < stampLen || flow.Rate == 0 {
		panic(fmt.Sprintf("traffic: a flow of %d-byte packets at %s", len(flow.Packet), flow.Rate))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	flow.id = uint32(len(m.flows))
	m.flows = append(m.flows, flow)
}

// Observe records an arrival if data ends in a packet of one of the meter's flows, and reports whether it did.
func (m *Meter) Observe(data []byte, at time.Time, dscp qos.DSCP) bool {
	if len(data) < stampLen {
		return false
	}
	stamp := data[len(data)-stampLen:]
	id := binary.BigEndian.Uint32(stamp[4:])
	m.mu.RLock()
	defer m.mu.RUnlock()
	if binary.BigEndian.Uint32(stamp) != stampMagic || id >= uint32(len(m.flows)) {
		return false
	}
	m.flows[id].observe(binary.BigEndian.Uint64(stamp[8:]), data, at, dscp)
	return true
}
