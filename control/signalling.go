package control

import "context"

func openLearning(_ context.Context, p *process) (err error) {
	if p.agent == nil {
		return nil
	}
	if p.learning, err = p.agent.OpenLearning(); p.learning != nil {
		p.onStop(p.learning.Close)
	}
	return err
}

func startLearning(ctx context.Context, p *process) error {
	if p.learning != nil {
		p.server.AddStatus(p.learning.Report)
		p.spawn(func() error { return p.learning.Run(ctx) })
	}
	return nil
}
