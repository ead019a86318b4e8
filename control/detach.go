package control

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/config"
)

// Detach takes all that Firelane added out of the kernel, and refuses while an agent runs.
// The stored bearers stay, and the next [Run] enforces them again.
// It overlooks a faulty file whose state directory an agent has used: detach is the way out,
// and the directory records which interfaces were changed.
func Detach(configFile string) error {
	settings, fault := config.Load(configFile)
	if fault == nil {
		if fault = settings.RequireAgent(); fault == nil {
			return detach(settings.PlaneOptions())
		}
	}
	stateDir, err := config.FindStateDir(configFile)
	if err == nil {
		_, err = os.Stat(filepath.Join(stateDir, agent.StoreName))
	}
	if err != nil {
		return fmt.Errorf("%w; or detach with --state-dir DIR, which needs no config", fault)
	}
	return detach(dataplane.Options{StateDir: stateDir})
}

// DetachStateDir is [Detach] with no config file: the state directory records what was attached.
func DetachStateDir(stateDir string) error {
	if _, err := os.Stat(stateDir); err != nil {
		return fmt.Errorf("nothing has run with that state directory: %w", err)
	}
	return detach(dataplane.Options{StateDir: stateDir})
}

func detach(options dataplane.Options) error {
	unlock, err := store.Lock(options.StateDir)
	if errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("the agent is running with the state directory %s: stop it, then detach", options.StateDir)
	} else if err != nil {
		return err
	}
	defer unlock()
	if err := checkAgentFormats(options.StateDir); err != nil {
		return err
	}
	return dataplane.Detach(options)
}
