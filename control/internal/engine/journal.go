package engine

import (
	"context"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// Journal opens a stream that all engines share. The channel is closed when the store has been lost,
// and the stream must be asked for again.
func (e *Engine) Journal(ctx context.Context, name string) (*store.Journal, <-chan struct{}, error) {
	s, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	journal, err := s.store.Journal(ctx, name)
	return journal, s.ended, err
}
