package control

import (
	"context"
	"errors"
)

func openAgent(context.Context, *process) error { return nil }

func startAgent(_ context.Context, p *process) error {
	if p.options.Agent {
		return errors.New("this build has no agent")
	}
	return nil
}
