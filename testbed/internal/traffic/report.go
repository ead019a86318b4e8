package traffic

import (
	"math"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Window is a stretch of time, without its end.
type Window struct{ From, To time.Time }

// Seconds returns the window's length.
func (w Window) Seconds() float64 { return w.To.Sub(w.From).Seconds() }

func (w Window) holds(unixNano int64) bool {
	return unixNano >= w.From.UnixNano() && unixNano < w.To.UnixNano()
}

// Report says what became of the packets that were sent in a window.
// Take it once the queues have had time to deliver them.
type Report struct {
	Sent, Lost int
	// Refused counts the lost packets that the sender's socket did not take.
	Refused int
	// Reordered counts packets that arrived behind a later one, and Duplicated those that arrived twice.
	Reordered, Duplicated int
	// CE counts the packets that arrived with Congestion Experienced in their own IP header,
	// and BadChecksums those whose own IPv4 header was damaged.
	CE, BadChecksums int
	// Bursts counts the bursts that began in the window, and WholeBursts those of which every packet arrived.
	Bursts, WholeBursts int
	// Marks counts the packets that arrived by their outer DSCP.
	Marks map[qos.DSCP]int
	// Offered is the bit/s of IP packets sent. Rate and PacketRate count what arrived within the window.
	Offered, Rate, PacketRate float64
	// LastArrival is when the last of the packets arrived.
	LastArrival time.Time

	delays []time.Duration // sorted
}

// Report sums up the flows over the window.
func (w Window) Report(flows ...*Flow) Report {
	report := Report{Marks: map[qos.DSCP]int{}}
	for _, flow := range flows {
		// The pacer must not wait for the sums.
		flow.mu.Lock()
		first, records := flow.first, slices.Clone(flow.records)
		flow.mu.Unlock()

		perSecond, bits := 1/w.Seconds(), float64(len(flow.Packet)*8)
		for i, packet := range records {
			if w.holds(packet.arrived) {
				report.Rate += bits * perSecond
				report.PacketRate += perSecond
			}
			if w.holds(packet.sent) {
				report.Offered += bits * perSecond
				report.add(packet)
				if flow.Burst > 0 && (first+uint64(i))%uint64(flow.Burst) == 0 {
					report.addBurst(records[i:min(i+flow.Burst, len(records))])
				}
			}
		}
	}
	slices.Sort(report.delays)
	return report
}

func (r *Report) addBurst(packets []record) {
	r.Bursts++
	if !slices.ContainsFunc(packets, func(packet record) bool { return packet.arrived == 0 }) {
		r.WholeBursts++
	}
}

func (r *Report) add(packet record) {
	r.Sent++
	if packet.refused {
		r.Refused++
	}
	if packet.arrived == 0 {
		r.Lost++
		return
	}
	if packet.overtaken {
		r.Reordered++
	}
	if packet.doubled {
		r.Duplicated++
	}
	if packet.ce {
		r.CE++
	}
	if packet.badChecksum {
		r.BadChecksums++
	}
	if at := time.Unix(0, packet.arrived); at.After(r.LastArrival) {
		r.LastArrival = at
	}
	r.Marks[packet.dscp]++
	r.delays = append(r.delays, time.Duration(packet.arrived-packet.sent))
}

// Loss returns the percentage of packets lost, or NaN if none was sent.
func (r Report) Loss() float64 { return 100 * float64(r.Lost) / float64(r.Sent) }

// Delay returns a percentile of the one-way delay in milliseconds, or NaN if nothing arrived.
func (r Report) Delay(percentile float64) float64 {
	if len(r.delays) == 0 {
		return math.NaN()
	}
	rank := int(math.Ceil(percentile * float64(len(r.delays)) / 100))
	return float64(r.delays[max(rank, 1)-1]) / float64(time.Millisecond)
}

// Marked returns the percentage of the packets that arrived with a mark, or NaN if none arrived.
func (r Report) Marked(dscp qos.DSCP) float64 {
	return 100 * float64(r.Marks[dscp]) / float64(r.Sent-r.Lost)
}
