package control

import (
	"context"
	"iter"
	"os"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/internal/wire"
)

// follower keeps this process's agent in sync with the engines.
type follower struct {
	*link.Follower
	id string
}

// enforcer is the agent as a follower sees it.
type enforcer struct {
	*agent.Treatments
	agent *agent.Agent
}

func (e enforcer) Bearers(imsi, site string) iter.Seq[wire.Bearer] {
	return e.agent.Bearers(agent.BearerFilter{IMSI: imsi, Site: site})
}

func (enforcer) IsDevice(key string) bool { return policy.IsDeviceKey(key) }

func (e enforcer) Sites() ([]wire.Site, error) { return e.agent.Sites() }

func (e enforcer) AdmissionEvents() []wire.AdmissionEvent {
	events, _ := e.agent.Events(0)
	return events
}

func (p *process) agentIdentity() (_ link.Identity, err error) {
	name := p.config.Name
	if name == "" {
		name, err = os.Hostname()
	}
	return link.Identity{ID: auth.Hash(name + " " + p.config.StateDir)[:12], Name: name}, err
}

// startFollower dials outside servers itself. With an embedded store, the engine gives it a connection.
func startFollower(ctx context.Context, p *process) error {
	outside := len(p.store.Servers) > 0
	if p.agent == nil {
		return nil
	} else if !outside && !p.options.Engine {
		p.log.Warn("store.servers names no engine, so the policy here will not change")
		return nil
	}
	identity, err := p.agentIdentity()
	if err != nil {
		return err
	}
	p.follower = &follower{link.NewFollower(identity, enforcer{p.treatments, p.agent}, p.log), identity.ID}
	p.agent.OnAdmission(p.follower.NoteAdmission)
	p.agent.OnBearerEnd(p.follower.NoteBearerEnd)
	unreachable := func() error { return nil }
	if outside {
		conn, err := store.Dial(p.store, "firelane agent "+identity.Name)
		if err != nil {
			return err
		}
		unreachable = func() error { return store.Unreachable(conn) }
		p.onStop(conn.Close)
		p.spawn(func() error {
			if err := p.follower.Follow(ctx, conn); ctx.Err() == nil {
				p.log.Error("no longer following the engine; restart to follow it again", "error", err)
			}
			return nil
		})
	}
	// An agent without its engine is still enforcing, so this is only a warning.
	p.server.AddStatus(func(_ context.Context, status *wire.Status) {
		for _, problem := range []error{unreachable(), p.follower.Problem()} {
			if problem != nil {
				status.Warnings = append(status.Warnings, "the last policy received stays in force: "+problem.Error())
				return
			}
		}
	})
	return nil
}
