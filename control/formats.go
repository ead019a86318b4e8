package control

import (
	"cmp"
	"errors"
	"path/filepath"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/capacity"
	enginestore "github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
)

// checkAgentFormats refuses the agent's files of a newer release, before any of the others is opened or made.
func checkAgentFormats(stateDir string) error {
	return cmp.Or(
		store.CheckVersion(filepath.Join(stateDir, agent.StoreName)),
		store.CheckVersion(filepath.Join(stateDir, agent.TreatmentsName)),
		store.CheckVersion(filepath.Join(stateDir, capacity.StoreName)),
		dataplane.CheckStateDir(stateDir))
}

func engineDir(stateDir string) string { return filepath.Join(stateDir, "engine") }

// checkEngineFormat minds no other fault, since enforcement starts without the engine.
func checkEngineFormat(stateDir string) error {
	if err := enginestore.CheckFormat(engineDir(stateDir)); errors.Is(err, enginestore.ErrNewerFormat) {
		return err
	}
	return nil
}
