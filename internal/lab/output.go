package lab

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// AwaitOutput returns once the process has printed a text that many times.
func (p *Process) AwaitOutput(ctx context.Context, text string, times int) error {
	printed := func() bool { return strings.Count(p.Output(), text) >= times }
	for !printed() {
		select {
		case <-p.done:
			if !printed() {
				return fmt.Errorf("ended (%s) before it printed %q", p.cmd.ProcessState, text)
			}
		case <-ctx.Done():
			return fmt.Errorf("has not printed %q: %w", text, ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
	return nil
}
