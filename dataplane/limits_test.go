package dataplane

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

func withAMBR(teid uint32, apn string, apnAMBR, ueAMBR qos.Rate) Bearer {
	b := bearer(teid)
	b.APN, b.Uplink.APNAMBR, b.Downlink.APNAMBR, b.Uplink.UEAMBR, b.Downlink.UEAMBR = apn, apnAMBR, apnAMBR, ueAMBR, ueAMBR
	return b
}

func withGBR(teid uint32, gbr, mbr qos.Rate) Bearer {
	b := bearer(teid)
	b.GBR, b.Lane, b.Uplink.GBR, b.Downlink.GBR, b.Uplink.MBR, b.Downlink.MBR = true, qos.LaneGuaranteed, gbr, gbr, mbr, mbr
	return b
}

func TestWhoSharesWhichBucket(t *testing.T) {
	voice := withGBR(4, 0, twoPackets)
	voice.Uplink.UEAMBR, voice.Downlink.UEAMBR = twoPackets, twoPackets
	oneAPN := []Bearer{withAMBR(1, "internet", twoPackets, 0), withAMBR(2, "INTERNET", 0, 0), withAMBR(3, "mcptt", twoPackets, 0)}
	oneUE := []Bearer{withAMBR(11, "internet", 0, twoPackets), withAMBR(12, "mcptt", qos.Gbit, twoPackets), voice}
	r := newRig(t, oneSite(100*qos.Gbit), oneAPN, oneUE)
	p := r.probe()
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		var passed []int
		for _, b := range slices.Concat(oneAPN, oneUE) {
			passed = append(passed, p.burst(b, direction, 5))
		}
		if want := []int{3, 0, 3, 3, 0, 3}; !slices.Equal(passed, want) {
			t.Errorf("%s: %v packets passed, want %v", direction, passed, want)
		}
	}
	if got := r.status().Dropped; got["apn_ambr"] != 18 || got["ue_ambr"] != 14 || got["mbr"] != 4 {
		t.Errorf("drops by reason: %v", got)
	}
}

func TestADropSpendsNothingFromTheOtherBucket(t *testing.T) {
	ue := []Bearer{withAMBR(1, "a", twoPackets, twoPackets), withAMBR(2, "b", twoPackets, twoPackets)}
	r := newRig(t, nil, ue)
	p := r.probe()
	p.burst(ue[0], qos.Uplink, 3)
	refusedByUE := 10 - p.burst(ue[1], qos.Uplink, 10)
	lifted := []Bearer{withAMBR(1, "a", twoPackets, 0), withAMBR(2, "b", twoPackets, 0)}
	lab.Must(t, r.Apply(ue, lifted))
	if passed := p.burst(ue[1], qos.Uplink, 10); refusedByUE != 10 || passed != 3 {
		t.Errorf("the UE-AMBR refused %d, and the APN-AMBR then passed %d; want 10 and its full 3", refusedByUE, passed)
	}
}

func TestARateChangeIsInForceAtOnce(t *testing.T) {
	b := withAMBR(1, "", qos.MaxRate, 10*qos.Gbit)
	r := newRig(t, nil, []Bearer{b})
	p := r.probe()
	for _, step := range []struct {
		rate qos.Rate
		want int
	}{{10 * qos.Gbit, 20}, {twoPackets, 3}, {1, 0}, {10 * qos.Gbit, 20}, {0, 20}, {twoPackets, 3}} {
		next := withAMBR(1, "", qos.MaxRate, step.rate)
		time.Sleep(time.Millisecond) // a fast bucket is full again
		lab.Must(t, r.Apply([]Bearer{b}, []Bearer{next}))
		time.Sleep(time.Millisecond)
		b = next
		if passed := p.burst(b, qos.Uplink, 20); passed != step.want {
			t.Errorf("at %s, %d packets passed, want %d", step.rate, passed, step.want)
		}
	}
	if got := r.counters(b)[qos.Uplink]; got != (Counters{66, 66000, 54}) {
		t.Errorf("counted %+v", got)
	}
}

func TestIdleAndHandoverRefillNothing(t *testing.T) {
	for _, b := range []Bearer{withAMBR(1, "", twoPackets, 0), withGBR(1, twoPackets, twoPackets)} {
		r := newRig(t, nil, []Bearer{b})
		p := r.probe()
		p.burst(b, qos.Downlink, 3)
		for _, tunnel := range []qos.Tunnel{{}, {Address: eNodeB, TEID: 2}, {Address: eNodeB6, TEID: 2}, {Address: eNodeB, TEID: 2}} {
			next := b
			next.Downlink.Tunnel = tunnel
			lab.Must(t, r.Apply([]Bearer{b}, []Bearer{next}))
			if b = next; tunnel.Valid() && p.burst(b, qos.Downlink, 1) != 0 {
				t.Errorf("GBR=%v: moving to %s refilled the bucket", b.GBR, tunnel)
			}
		}
		if got := r.counters(b)[qos.Downlink]; got != (Counters{3, 3000, 3}) {
			t.Errorf("GBR=%v: counted %+v", b.GBR, got)
		}
	}
}

// However the machine stalls, a bucket never passes more than its rate and its burst.
func TestCPUsThatShareABucketKeepItsRate(t *testing.T) {
	const rate = 80 * qos.Mbit
	ue := []Bearer{withAMBR(1, "", rate, 0), withAMBR(2, "", rate, 0)}
	start := time.Now()
	r := newRig(t, nil, ue)
	p := r.probe()
	var runners sync.WaitGroup
	sendingSince := time.Now()
	for _, b := range []Bearer{ue[0], ue[0], ue[1]} {
		runners.Go(func() {
			for time.Since(sendingSince) < time.Second {
				if _, err := p.ingress.Run(&ebpf.RunOptions{Data: tunnelFrame(b.Uplink.Tunnel, innerPacket(1000)), Repeat: 5000}); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	runners.Wait()
	most := float64(rate) / 8 * (time.Since(sendingSince).Seconds() + 0.25)
	passed := float64(r.counters(ue[0])[qos.Uplink].Bytes + r.counters(ue[1])[qos.Uplink].Bytes)
	if passed > most*1.01 || passed < most*0.5 {
		t.Errorf("%.0f bytes passed in %s, of at most %.0f", passed, time.Since(start), most)
	}
}

func TestOwnAndTransitAddressesAreNoSites(t *testing.T) {
	b, upf := bearer(1), netip.MustParseAddr("10.10.0.7")
	sites := oneSite(100 * qos.Gbit)
	sites[0].Addresses = []netip.Prefix{netip.MustParsePrefix("10.10.0.0/24"), netip.MustParsePrefix("::/0")}
	r := newRig(t, sites, []Bearer{b})
	r.NoteTransit(upf)
	r.NoteTransit(gateway)
	lab.Must(t, r.SetSites(sites))
	p := r.probe()
	for address, want := range map[netip.Addr]SiteID{gateway: 0, upf: 0, server: 0, eNodeB: 1, eNodeB6: 1} {
		if got := r.siteOf(p, tunnelFrame(qos.Tunnel{Address: address, TEID: 99}, innerPacket(100))); got != want {
			t.Errorf("a packet to %s went to site %d, want %d", address, got, want)
		}
	}
	if got := r.status().Passed["unknown_tunnel"]; got != 3 {
		t.Errorf("%d were counted as unknown, want those to the two eNodeBs and the server", got)
	}
	if p.send(qos.Downlink, tunnelFrame(b.Uplink.Tunnel, innerPacket(100))); r.counters(b) != [2]Counters{} {
		t.Error("an uplink packet was counted on its way out as well")
	}
}

// The model is a plain map from tunnels to bearers. Few tunnels and a small table make every kind of clash common.
func TestRandomChangesMatchAModel(t *testing.T) {
	r := newLink(t, lab.VethOptions{})
	r.options.MaxBearers = 7
	lab.Must(t, r.start(nil))
	p := r.probe()
	rapid.Check(t, func(t *rapid.T) {
		ues, counted := make([][]Bearer, 3), map[uint32]uint64{}
		defer func() {
			for _, ue := range ues {
				if err := r.Apply(ue, nil); err != nil {
					t.Fatal(err)
				}
			}
			r.bearers.ifOpen(func() { r.bearers.expireClosing(monotonic() + closingTime) })
			if status := r.status(); status.Tunnels+status.Buckets+status.FlowSets != 0 || len(slices.Collect(r.bearers.slots.Occupied())) != 0 {
				t.Fatalf("left over: %+v", status)
			}
		}()
		for range rapid.IntRange(1, 25).Draw(t, "steps") {
			who := rapid.IntRange(0, len(ues)-1).Draw(t, "UE")
			next := slices.Clone(ues)
			next[who] = rapid.SliceOfN(rapid.Custom(drawBearer), 0, 3).Draw(t, "bearers")
			if err, want := r.Apply(ues[who], next[who]), refusalOf(next, r.options.MaxBearers); !errors.Is(err, want) {
				t.Fatalf("Apply returned %v, want %v", err, want)
			} else if err == nil {
				ues = next
			}
			earlier := counted
			counted = map[uint32]uint64{}
			for _, b := range slices.Concat(ues...) {
				counted[b.Uplink.TEID] = earlier[b.Uplink.TEID]
				if b.Downlink.Valid() {
					counted[b.Uplink.TEID]++
					if got := p.send(qos.Downlink, tunnelFrame(b.Downlink.Tunnel, innerPacket(100))); got.frame[15]>>2 != uint8(b.DSCP) {
						t.Fatalf("%s was marked %d, want %d", b.Downlink.Tunnel, got.frame[15]>>2, b.DSCP)
					}
				}
				if got := r.counters(b)[qos.Downlink].Packets; got != counted[b.Uplink.TEID] {
					t.Fatalf("bearer %d has counted %d packets, want %d", b.Uplink.TEID, got, counted[b.Uplink.TEID])
				}
			}
		}
	})
}

func drawBearer(t *rapid.T) Bearer {
	rate := rapid.SampledFrom([]qos.Rate{0, qos.Gbit, 2 * qos.Gbit})
	teid := rapid.Uint32Range(1, 12).Draw(t, "uplink")
	b := withAMBR(teid, rapid.SampledFrom([]string{"a", "b"}).Draw(t, "APN"), rate.Draw(t, "APN-AMBR"), rate.Draw(t, "UE-AMBR"))
	if rapid.Bool().Draw(t, "GBR") {
		b = withGBR(teid, rate.Draw(t, "GBR"), rate.Draw(t, "MBR"))
	}
	b.DSCP = qos.DSCP(rapid.Uint8Range(1, 63).Draw(t, "DSCP"))
	if b.Downlink.TEID = rapid.Uint32Max(12).Draw(t, "downlink"); b.Downlink.TEID == 0 {
		b.Downlink.Tunnel = qos.Tunnel{}
	}
	if rapid.Bool().Draw(t, "extras") {
		b.Forwarding = []qos.Tunnel{{Address: eNodeB, TEID: rapid.Uint32Range(1, 12).Draw(t, "forwarding")}}
		b.Flows = []Flow{{Protocol: rapid.Uint8Range(1, 3).Draw(t, "protocol"), Treatment: Treatment{Lane: qos.LaneEmergency}}}
	}
	return b
}

func refusalOf(ues [][]Bearer, maxBearers int) error {
	all, taken := slices.Concat(ues...), map[qos.Tunnel]bool{}
	if len(all) > maxBearers {
		return ErrFull
	}
	for _, b := range all {
		for _, tunnel := range []qos.Tunnel{b.Uplink.Tunnel, b.Downlink.Tunnel} {
			if taken[tunnel] {
				return ErrTunnelTaken
			}
			taken[tunnel] = tunnel.Valid()
		}
	}
	return nil
}
