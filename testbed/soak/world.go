package main

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// The rates are low so that a soak can run beside other work.
const (
	sites     = 2
	capacity  = 6 * qos.Mbit
	voiceRate = 32 * qos.Kbit
	videoRate = 1 * qos.Mbit
	limit     = 500 * qos.Kbit

	voiceSize, dataSize = 80, 1400
	firefighter         = "sip:firefighter@example.org"
)

// tally adds up what became of some traffic over all rounds.
type tally struct{ sent, lost int }

func (t *tally) add(report traffic.Report) { t.sent, t.lost = t.sent+report.Sent, t.lost+report.Lost }

func (t *tally) percentLost() float64 { return 100 * float64(t.lost) / float64(t.sent) }

// world is a gateway with Firelane, which learns every bearer from S11.
type world struct {
	*network.Network
	agent *lab.Agent
	api   *client.Client
	crowd crowd
	// template lends its inner addresses to every flow.
	template qos.Bearer

	// The roamer has a limit and the responder has emergencies. Both change site in every round.
	roamer, responder *mme.UE
	flooders          []*mme.UE
	steady            *traffic.Run
	voices, videos    []*traffic.Flow
	countedTo         time.Time

	voice, video, inEmergency, flood tally
	// limited is the bits that the roamer got, and allowed those that its limit allows.
	limited, allowed float64
}

func (w *world) open(ctx context.Context) (err error) {
	binary, err := lab.BuildBinary()
	if err != nil {
		return err
	}
	if w.Network, err = network.New(network.Options{Sites: sites}); err != nil {
		return err
	}
	if w.agent, err = lab.NewAgent(w.Gateway.Host, binary, "learn: [lo]\n"+w.Config(qos.RoleSGW, capacity)); err != nil {
		return err
	}
	if err := w.agent.Start(ctx); err != nil {
		return err
	}
	w.api, w.template = client.New(w.agent.StateDir), w.NewUE(0)
	if err := w.openCore(); err != nil {
		return err
	}
	if err := w.attachCast(ctx); err != nil {
		return err
	}
	var roster strings.Builder
	fmt.Fprintf(&roster, "user_id,imsi\n%s,%s\n", firefighter, w.responder.IMSI)
	for place := range crowdSize {
		if place%2 == 0 {
			fmt.Fprintf(&roster, "example-%d,%s\n", place, crowdIMSI(place))
		}
		if err := w.crowd.admit(ctx); err != nil {
			return err
		}
	}
	if _, err := w.agent.CLIInput(roster.String(), "users", "import", "/dev/stdin"); err != nil {
		return err
	}
	w.countedTo = time.Now()
	w.steady = w.Meter.Start(append(w.voices[:sites:sites], w.videos...)...)
	return nil
}

func (w *world) openCore() error {
	sgw, err := w.Gateway.Host.ListenUDP(netip.AddrPortFrom(sgwAddress, gtpc.Port).String())
	if err != nil {
		return err
	}
	w.crowd.gateway = &gateway{conn: sgw, userPlane: w.Gateway.Address, mmeTEIDs: map[uint32]uint32{}}
	go w.crowd.gateway.serve()
	conn, err := w.Gateway.Host.ListenUDP(netip.AddrPortFrom(mmeAddress, gtpc.Port).String())
	if err != nil {
		return err
	}
	w.crowd.mme = mme.New(conn, sgwAddress, sgwAddress)
	for site, eNodeB := range w.ENodeBs {
		w.crowd.cells = append(w.crowd.cells, mme.Cell{ID: uint32(site + 1), ENodeB: eNodeB.Address})
	}
	return nil
}

// attachCast attaches the UEs whose traffic is measured.
func (w *world) attachCast(ctx context.Context) (err error) {
	attach := func(s mme.Subscription, site int, dedicated qos.Bearer) (ue *mme.UE) {
		if err == nil {
			w.crowd.attaches++
			s.IMSI = fmt.Sprintf("001018%09d", w.crowd.attaches)
			ue, err = w.crowd.attach(ctx, s, site, dedicated)
		}
		return ue
	}
	urgent := qos.Bearer{ARP: qos.ARP{Level: 2, MayPreempt: true}}
	for site := range sites {
		talker := attach(mme.Subscription{}, site, network.Guaranteed(urgent, 65, voiceRate, 2*voiceRate))
		camera := attach(mme.Subscription{}, site, network.Guaranteed(urgent, 2, videoRate, 2*videoRate))
		w.flooders = append(w.flooders, attach(mme.Subscription{QCI: 70}, site, qos.Bearer{}))
		if err != nil {
			return err
		}
		w.voices, w.videos = append(w.voices, w.flow(talker, voiceRate, voiceSize)), append(w.videos, w.flow(camera, videoRate, dataSize))
	}
	w.roamer = attach(mme.Subscription{QCI: 70, Uplink: limit, Downlink: limit}, 0, qos.Bearer{})
	w.responder = attach(mme.Subscription{}, 1, qos.Bearer{})
	return err
}

// flow returns a downlink flow on a UE's last bearer, where that is now.
func (w *world) flow(ue *mme.UE, rate qos.Rate, size int) *traffic.Flow {
	bearers, bearer := ue.Bearers(), w.template
	bearer.Downlink = bearers[len(bearers)-1].Downlink
	return w.Flow(bearer, qos.Downlink, rate, size)
}

// round floods the responder's site during an emergency, while the crowd moves and the roamer pushes at its limit.
func (w *world) round(ctx context.Context, number int) error {
	for _, ue := range []*mme.UE{w.roamer, w.responder} {
		if err := w.crowd.handOver(ctx, ue); err != nil {
			return err
		}
	}
	if _, err := w.agent.CLI("emergency", "start", firefighter); err != nil {
		return err
	}
	flood, own := w.flow(w.flooders[number%sites], 2*capacity, dataSize), w.flow(w.responder, videoRate, dataSize)
	capped := w.flow(w.roamer, 4*limit, dataSize)
	run := w.Meter.Start(flood, own, capped)
	time.Sleep(time.Second) // the roamer's bucket empties, and the queues fill
	window := traffic.Window{From: time.Now()}
	err := w.crowd.stir(ctx)
	time.Sleep(time.Until(window.From.Add(3 * time.Second)))
	window.To = time.Now()
	run.Stop()
	if err != nil {
		return err
	}
	time.Sleep(time.Second) // the queues drain
	w.AwaitReceivers()

	w.inEmergency.add(window.Report(own))
	w.flood.add(window.Report(flood))
	w.limited += window.Report(capped).Rate * window.Seconds()
	w.allowed += float64(limit) * window.Seconds()
	whole := traffic.Window{From: w.countedTo, To: window.To}
	w.voice.add(whole.Report(w.voices...))
	w.video.add(whole.Report(w.videos...))
	w.countedTo = whole.To
	for _, flow := range append(w.voices[:sites:sites], w.videos...) {
		flow.Forget(whole.To)
	}
	_, err = w.agent.CLI("emergency", "clear", firefighter)
	return err
}

func (w *world) guarantees() []figure.Figure {
	return []figure.Figure{
		{Name: fmt.Sprintf("voice packets lost, of %d", w.voice.sent), Measured: float64(w.voice.lost), Target: figure.Exactly(0)},
		{Name: fmt.Sprintf("guaranteed video packets lost, of %d", w.video.sent), Measured: float64(w.video.lost), Target: figure.Exactly(0)},
		{Name: "the emergency's data, % lost", Measured: w.inEmergency.percentLost(), Target: figure.AtMost(0.1)},
		{Name: "the floods, % lost", Measured: w.flood.percentLost(), Target: figure.AtLeast(50)},
		{Name: "a UE handed over in every round, % of its AMBR", Measured: 100 * w.limited / w.allowed, Target: figure.Between(98, 102)},
	}
}

func (w *world) close() (err error) {
	if w.steady != nil {
		w.steady.Stop()
	}
	if w.agent != nil {
		err = w.agent.Close()
	}
	if w.Network != nil {
		w.Close()
	}
	return err
}
