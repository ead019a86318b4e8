package testbed

import (
	"context"

	"github.com/firelane-lte/firelane/testbed/internal/demo"
)

// DemoPortal keeps a flooded site and example responders running behind the portal, on the host's
// loopback, until ctx ends. It needs root, and leaves nothing behind.
func DemoPortal(ctx context.Context, options DemoOptions) error {
	return demo.Portal(ctx, demo.Options(options))
}
