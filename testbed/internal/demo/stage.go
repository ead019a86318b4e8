// Package demo tells Firelane's story in scenes, from live measurements.
package demo

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	capacity, fadedCapacity = 30 * qos.Mbit, 12 * qos.Mbit

	// Each scene lets buckets and queues settle, and then measures.
	settleTime  = time.Second
	measureTime = 3 * time.Second
	redrawEvery = 250 * time.Millisecond
	// A packet is not counted as lost until it has had this long to arrive.
	longestDelay = 500 * time.Millisecond
)

// Options are those of testbed.Demo.
type Options struct {
	Binary string
	Out    io.Writer
}

// stage is what the scenes act on.
type stage struct {
	*network.Network
	screen *screen
	agent  *lab.Agent
	cast   cast
	// playing lists the actors that are sending, in the order of the table.
	playing []*actor
}

// actor is one line of the table: one or more bearers, each with a downlink flow.
type actor struct {
	name    string
	bearers []qos.Bearer
	rate    qos.Rate // of each bearer
	size    int

	flows []*traffic.Flow
	run   *traffic.Run
}

// Run plays every scene.
func Run(ctx context.Context, options Options) (err error) {
	n, err := network.New(network.Options{Sites: 1, Bottleneck: capacity})
	if err != nil {
		return err
	}
	defer n.Close()
	agent, err := lab.NewAgent(n.Gateway.Host, options.Binary, n.Config(qos.RoleSGW, capacity))
	if err != nil {
		return err
	}
	s := &stage{Network: n, screen: newScreen(options.Out), agent: agent, cast: newCast(n)}
	defer func() {
		s.exit(slices.Clone(s.playing)...)
		err = errors.Join(err, agent.Close())
	}()

	s.screen.paragraph(prologue)
	for number, scene := range scenes {
		s.screen.heading(number+1, scene.title)
		if err := scene.play(s, ctx); err != nil {
			return err
		}
	}
	s.screen.paragraph(epilogue)
	return nil
}

// enter starts the actors' traffic.
func (s *stage) enter(actors ...*actor) {
	for _, a := range actors {
		a.flows = nil
		for _, bearer := range a.bearers {
			a.flows = append(a.flows, s.Flow(bearer, qos.Downlink, a.rate, a.size))
		}
		a.run = s.Meter.Start(a.flows...)
		s.playing = append(s.playing, a)
	}
	order := s.cast.inOrder()
	slices.SortFunc(s.playing, func(a, b *actor) int { return slices.Index(order, a) - slices.Index(order, b) })
}

// exit stops the actors' traffic.
func (s *stage) exit(actors ...*actor) {
	for _, a := range actors {
		a.run.Stop()
		s.playing = slices.DeleteFunc(s.playing, func(other *actor) bool { return other == a })
	}
}

// load tells Firelane of the actors' bearers, as the core's signalling would.
func (s *stage) load(actors ...*actor) error {
	var bearers []qos.Bearer
	for _, a := range actors {
		bearers = append(bearers, a.bearers...)
	}
	return s.agent.Load(bearers...)
}

// command shows a firelane command and runs it.
func (s *stage) command(args ...string) error {
	s.screen.command(args)
	_, err := s.agent.CLI(args...)
	return err
}

// measure shows what becomes of everybody's traffic.
func (s *stage) measure(ctx context.Context) error {
	window := traffic.Window{From: time.Now().Add(settleTime)}
	for _, a := range s.playing {
		for _, flow := range a.flows {
			flow.Forget(time.Now())
		}
	}
	ticker := time.NewTicker(redrawEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		window.To = time.Now().Add(-longestDelay)
		measured := window.To.Sub(window.From)
		if measured >= measureTime {
			caughtUp := s.AwaitReceivers()
			if s.screen.table(s.rows(window), true); !caughtUp {
				s.screen.paragraph("This machine cannot read the packets as fast as they arrive, so the table counts those that it has not read as lost.")
			}
			return nil
		}
		if s.screen.live && measured >= redrawEvery {
			s.screen.table(s.rows(window), false)
		}
	}
}

func (s *stage) rows(window traffic.Window) []row {
	rows := make([]row, len(s.playing))
	for i, a := range s.playing {
		rows[i] = row{a.name, window.Report(a.flows...)}
	}
	return rows
}
