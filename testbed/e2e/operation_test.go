package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

var restarts = flag.Int("restarts", 0, "how many upgrades and how many kills to make; by default 3, and 50 at full length")

// shift is a site at work: voice both ways, a UE that pushes at its limit both ways, and a flood.
type shift struct {
	*bed
	voiceBearer, cappedBearer                       qos.Bearer
	voiceDown, voiceUp, cappedDown, cappedUp, crowd *traffic.Flow
}

const shiftCapacity, shiftLimit = 8 * qos.Mbit, qos.Mbit

// newShift starts the bed's agent and loads the bearers.
func newShift(b *bed) *shift {
	lab.Must(b.t, b.agent.Start(b.t.Context()))
	s, crowd := &shift{bed: b, voiceBearer: b.voice(0), cappedBearer: b.data(0, 70)}, b.data(0, 9)
	s.cappedBearer.Uplink.APNAMBR, s.cappedBearer.Downlink.APNAMBR = shiftLimit, shiftLimit
	b.load(s.voiceBearer, s.cappedBearer, crowd)
	s.voiceDown, s.voiceUp = b.use(s.voiceBearer), b.Flow(s.voiceBearer, qos.Uplink, voiceRate, voiceSize)
	s.cappedDown, s.cappedUp = b.offer(s.cappedBearer, 10*shiftLimit), b.Flow(s.cappedBearer, qos.Uplink, 10*shiftLimit, dataSize)
	s.crowd = b.offer(crowd, 2*shiftCapacity)
	return s
}

// during runs the traffic around some work, and returns the window of that work.
func (s *shift) during(work func()) traffic.Window {
	defer s.start(s.voiceDown, s.voiceUp, s.cappedDown, s.cappedUp, s.crowd)()
	window := watch(warmUp, 0)
	work()
	window.To = watch(0, time.Second).To
	return window
}

// wantEnforced looks at every half second, since a short lapse would vanish in the mean.
func (s *shift) wantEnforced(window traffic.Window) {
	const slice = 500 * time.Millisecond
	var limited, carried float64
	for from := window.From; from.Add(slice).Before(window.To); from = from.Add(slice) {
		part := traffic.Window{From: from, To: from.Add(slice)}
		limited = max(limited, part.Report(s.cappedDown).Rate, part.Report(s.cappedUp).Rate)
		carried = max(carried, wireRate(part.Report(s.voiceDown, s.cappedDown, s.crowd)))
	}
	voice := window.Report(s.voiceDown, s.voiceUp)
	s.t.whole(fmt.Sprintf("voice, of %d packets", voice.Sent), voice)
	s.t.marked("voice", window.Report(s.voiceDown), qos.EF)
	s.t.atLimit("downlink", window.Report(s.cappedDown), shiftLimit)
	s.t.atLimit("uplink", window.Report(s.cappedUp), shiftLimit)
	// A sender that stalls fills its bucket, which holds half a slice.
	s.t.timed("the most in any half second, % of the limit", percent(limited, shiftLimit), atMost(110), atMost(155))
	s.t.timed("the most in any half second, % of the site", percent(carried, shiftCapacity), atMost(103), atMost(115))
}

func (s *shift) wantCountersKept() {
	rows := s.table()
	s.t.none("difference between the counters and the packets", rows.miscounted(s.voiceBearer, qos.Downlink, s.voiceDown)+
		rows.miscounted(s.cappedBearer, qos.Uplink, s.cappedUp)+rows.miscounted(s.cappedBearer, qos.Downlink, s.cappedDown))
}

// Every start loads its own programs and swaps them in, so a restart is an upgrade. Two in three
// also change max_bearers, which builds new maps as a new layout does.
func TestUpgradesAndKillsWithTheUnitsCapabilities(t *testing.T) {
	count := 3
	if *restarts > 0 {
		count = *restarts
	} else if *full {
		count = 50
	}
	scenario(t, func(t *trial) {
		b := prepareBed(t, qos.RoleSGW, 1, shiftCapacity)
		lab.Must(t, b.agent.Confine())
		s := newShift(b)
		window := s.during(func() {
			for number := range count {
				lab.Must(t, b.agent.Stop())
				size := []int{2000, 2000, 50_000}[number%3]
				lab.Must(t, b.agent.WriteConfig(fmt.Sprintf("learn: [lo]\nmax_bearers: %d\n%s", size, b.Config(qos.RoleSGW, shiftCapacity))))
				lab.Must(t, b.agent.Start(t.Context()))
				b.agent.Kill()
				lab.Must(t, b.agent.Start(t.Context()))
			}
		})
		t.exact("upgrades, and as many kills", float64(count), atLeast(1))
		s.wantEnforced(window)
		s.wantCountersKept()
		if status := b.cli("status"); strings.Contains(status, "not pinned") {
			t.Errorf("status printed\n%s", status)
		}
	})
}

func TestEnforcementReturnsWithTheInterface(t *testing.T) {
	for name, upset := range map[string]func(*network.Network, *network.Node) error{
		"down and up": (*network.Network).Bounce, "made anew": (*network.Network).Relink,
	} {
		t.Run(name, func(t *testing.T) {
			light(t)
			scenario(t, func(t *trial) {
				b := prepareBed(t, qos.RoleSGW, 1, shiftCapacity)
				lab.Must(t, b.agent.Confine())
				s := newShift(b)
				lab.Must(t, upset(b.Network, b.Gateway))
				lab.Must(t, b.KeepOrder(b.Gateway))
				for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
					if filters, _ := b.Gateway.Host.Run("tc", "filter", "show", "dev", network.Interface, "egress"); filters != "" {
						break
					}
				}
				s.wantEnforced(s.during(func() { b.cli("status") }))
			})
		})
	}
}

func TestEnforcementOutlastsAFullDisk(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		b := prepareBed(t, qos.RoleSGW, 1, shiftCapacity)
		host, filler := b.Gateway.Host, filepath.Join(b.agent.StateDir, "filler")
		inHost := func(name string, args ...string) {
			_, err := host.Run(name, args...)
			lab.Must(t, err)
		}
		lab.Must(t, os.Mkdir(b.agent.StateDir, 0o700))
		inHost("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", b.agent.StateDir)
		t.Cleanup(func() {
			b.cli("detach", "--stop")
			inHost("umount", b.agent.StateDir)
		})
		s := newShift(b)
		crowd := make([]qos.Bearer, 500)
		for index := range crowd {
			crowd[index] = b.NewUE(0)
		}
		window := s.during(func() {
			if _, err := host.Run("dd", "if=/dev/zero", "of="+filler, "bs=4k", "count=4096"); err == nil {
				t.Fatal("the disk did not fill")
			}
			_, rosterErr := b.agent.CLIInput("user_id,imsi\nexample,"+crowd[0].IMSI+"\n", "users", "import", "-")
			if loadErr := b.agent.Load(crowd...); loadErr == nil || rosterErr == nil {
				t.Errorf("on a full disk a load gave %v, and an import %v", loadErr, rosterErr)
			}
			b.agent.Kill()
			lab.Must(t, b.agent.Start(t.Context()))
		})
		s.wantEnforced(window)
		t.exact("bearers after the refused load", float64(len(b.table())), exactly(3))
		t.none("bytes of users after the refused import", len(b.cli("users", "--json")))
		inHost("rm", filler)
		b.load(crowd...)
	})
}

func TestObservingChangesNothingAndForetellsEnforcement(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		b := prepareBed(t, qos.RoleSGW, 1, shiftCapacity)
		lab.Must(t, b.agent.WriteConfig("mode: observe\n"+b.Config(qos.RoleSGW, shiftCapacity)))
		s := newShift(b)
		var picture []struct{ Busiest []wire.BusyBearer }
		s.during(func() {
			var err error
			picture, err = lab.Rows[struct{ Busiest []wire.BusyBearer }](b.agent, "top")
			lab.Must(t, err)
		})
		all := everything().Report(s.voiceDown, s.voiceUp, s.cappedDown, s.cappedUp, s.crowd)
		t.whole("all traffic", all)
		t.marked("all traffic", all, 0)

		// Top's rates are those that enforcement would have let through.
		busiest := picture[0].Busiest
		if len(busiest) != 3 || busiest[1].Bearer.IMSI != s.cappedBearer.IMSI || busiest[2].Bearer.IMSI != s.voiceBearer.IMSI {
			t.Fatalf("the busiest bearers are %+v", busiest)
		}
		t.timed("the flood would have got, % of the site", percent(busiest[0].Downlink, shiftCapacity), between(80, 88), between(50, 95))
		t.timed("the capped UE would have got, % of its limit", percent(busiest[1].Uplink, shiftLimit), between(97, 103), between(75, 125))
		rows := b.table()
		flood := rows[busiest[0].Bearer.Uplink.TEID].Downlink
		t.none("the flood's packets that were not counted", everything().Report(s.crowd).Sent-int(flood.Packets+flood.Dropped))
		t.none("voice packets that would have been dropped", int(rows.leg(s.voiceBearer, qos.Downlink).Dropped))
		for command, want := range map[string]string{"status": "would have dropped", "sites": "WOULD DROP", "bearers": "WOULD DROP", "top": "OBSERVING"} {
			if output := b.cli(command); !strings.Contains(output, want) {
				t.Errorf("%s lacks %q:\n%s", command, want, output)
			}
		}
	})
}
