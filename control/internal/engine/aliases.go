package engine

import (
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Old names, until their users have moved.
type (
	State = state.State
	Tx    = state.Tx
)

// Plural is [model.Plural].
func Plural(count int, noun string) string { return model.Plural(count, noun) }
