// Package agent keeps the table of bearers, and the kernel in step with it.
package agent

import (
	"errors"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Agent enforces on one host.
type Agent struct{}

// Reload takes the sites and marks of a new configuration.
func (a *Agent) Reload(*config.Config) (wire.Reloaded, error) {
	return wire.Reloaded{}, errors.ErrUnsupported
}
