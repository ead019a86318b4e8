package demo

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const (
	// portalAddress is where Firelane listens in its namespace, and the host too unless that is taken.
	portalAddress = "127.0.0.1:8420"
	// The drone flies for this long, and then rests as long.
	flightTime = 20 * time.Second
)

// Portal keeps a town's traffic flowing behind the portal until ctx ends.
func Portal(ctx context.Context, options Options) (err error) {
	n, err := network.New(network.Options{Sites: 2, Bottleneck: capacity})
	if err != nil {
		return err
	}
	defer n.Close()
	agent, err := lab.NewAgent(n.Gateway.Host, options.Binary, n.Config(qos.RoleSGW, capacity)+"listen: "+portalAddress)
	if err != nil {
		return err
	}
	s := &stage{Network: n, screen: newScreen(options.Out), agent: agent}
	defer func() {
		if ctx.Err() != nil {
			err = nil // an interrupt also ends whatever command was running
		}
		s.exit(slices.Clone(s.playing)...)
		err = errors.Join(err, agent.Close())
	}()
	t := newTown(n)
	if err := agent.Start(ctx); err != nil {
		return err
	}
	if err := t.settle(s); err != nil {
		return err
	}

	listener, err := net.Listen("tcp", portalAddress)
	if err != nil {
		if listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return err
		}
	}
	server := &http.Server{Handler: n.Gateway.Host.Proxy(portalAddress), ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	defer server.Close()
	if err := s.invite("http://" + listener.Addr().String() + "/"); err != nil {
		return err
	}
	return s.flyDrone(ctx, t.drone)
}

// invite makes a token for each role, and says how to use it.
func (s *stage) invite(address string) error {
	s.screen.paragraph(fmt.Sprintf("The portal is at %s, in front of real traffic in throw-away namespaces. "+
		"Open one of these links, or sign in with the token at its end.", address))
	for _, guest := range []struct {
		name  string
		flags []string
	}{
		{"Example operator", []string{"--role", "network-admin"}},
		{"Example dispatcher", []string{"--role", "dispatcher", "--agency", fireAgency}},
		{"Example administrator", []string{"--role", "agency-admin", "--agency", fireAgency}},
		{"Example medic", []string{"--role", "responder", "--user", medicID}},
	} {
		token, err := s.agent.CLI(slices.Concat([]string{"tokens", "create", guest.name}, guest.flags)...)
		if err != nil {
			return err
		}
		fmt.Fprintf(s.screen.out, "%s%s\n%[1]s%[3]s#token=%s\n\n", indent, s.screen.styled(bold, guest.name), address, strings.TrimSpace(token))
	}
	s.screen.paragraph(fmt.Sprintf("Onlookers have flooded %s, and the video of Medic 12 is drowning. As the operator, "+
		"who sees everything, start an emergency for Medic 12 and watch the lanes under Network. "+
		"Every %.0f seconds a drone pre-empts a training video.", network.SiteName(0), 2*flightTime.Seconds()))
	s.screen.paragraph("Press Ctrl-C to stop.")
	return nil
}

// flyDrone has the drone take off and land until ctx ends.
func (s *stage) flyDrone(ctx context.Context, drone *actor) error {
	for {
		var err error
		for _, a := range s.playing {
			for _, flow := range a.flows {
				flow.Forget(time.Now()) // nobody reads the record of each packet, which would fill the memory
			}
		}
		if slices.Contains(s.playing, drone) {
			s.exit(drone)
			_, err = s.agent.CLI("bearers", "remove", drone.bearers[0].IMSI)
		} else if err = s.load(drone); err == nil {
			s.enter(drone)
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.agent.Process.Done():
			return fmt.Errorf("firelane run ended: %s", s.agent.Log())
		case <-time.After(flightTime):
		}
	}
}
