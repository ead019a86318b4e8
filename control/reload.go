package control

import (
	"context"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// reloader checks a new configuration and changes nothing. Its commit runs once every part has agreed.
type reloader func(next *config.Config) (commit func(), err error)

func (p *process) onReload(prepare reloader) {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	p.reloaders = append(p.reloaders, prepare)
}

func watchReloads(ctx context.Context, p *process) error {
	p.spawn(func() error {
		for {
			select {
			case <-ctx.Done():
				return nil
			case <-p.options.Reload:
				_, _ = p.reload() // it logs the outcome
			}
		}
	})
	return nil
}

func (p *process) reload() (reloaded wire.Reloaded, err error) {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	defer func() {
		if err != nil {
			p.log.Error("reload refused; nothing was changed", "error", err)
		} else {
			p.log.Info("reloaded", "sites", reloaded.Sites, "reverted", reloaded.Reverted)
		}
	}()
	next, err := config.Load(p.config.File)
	if err != nil {
		return reloaded, err
	}
	if err := p.config.CheckReload(next); err != nil {
		return reloaded, err
	}
	commits := make([]func(), len(p.reloaders))
	for index, prepare := range p.reloaders {
		if commits[index], err = prepare(next); err != nil {
			return reloaded, err
		}
	}
	if p.agent != nil { // last of what can fail, since it changes the kernel
		if reloaded, err = p.agent.Reload(next); err != nil {
			return reloaded, err
		}
	}
	for _, commit := range commits {
		commit()
	}
	return reloaded, nil
}
