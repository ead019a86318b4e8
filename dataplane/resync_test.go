package dataplane

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

func TestTheModelLearnsWhatTheRealQueueHolds(t *testing.T) {
	const class = int(kernel.BPFLimitCLASS_MAJOR<<16|1<<kernel.BPFLimitCLASS_SITE_SHIFT|kernel.BPFLimitCLASS_LANE_BASE) + int(qos.LaneBestEffort)
	b := inLane(1, qos.LaneBestEffort, 0)
	r := newRig(t, oneSite(qos.Mbit), []Bearer{b})
	// A frame with no IP header passes the model by, and this one names the lane's class itself.
	p, unseen := r.probe(), packetSocket(t, r.host, "s1u")
	lab.Must(t, unix.SetsockoptInt(unseen, unix.SOL_SOCKET, unix.SO_PRIORITY, class))
	until(t, "the model holds more than it was sent", func() bool {
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		// This stays well short of an overflow, which would tell the model too.
		for waiting := counters[1].Lanes[b.Lane.Index()].Backlog; waiting < 30_000; waiting += 1000 {
			_, err := unix.Write(unseen, make([]byte, 1000))
			lab.Must(t, err)
		}
		if _, backlogged, _ := r.Sent(1); !backlogged {
			p.burst(b, qos.Downlink, 3)
		}
		return r.backlog(1, b.Lane) > 15_000
	})
}
