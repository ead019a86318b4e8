// Package testbed shows Firelane at work on a small LTE user plane in throw-away network namespaces.
package testbed

import (
	"context"
	"io"

	"github.com/firelane-lte/firelane/testbed/internal/demo"
)

// DemoOptions say how [Demo] runs.
type DemoOptions struct {
	// Binary is the path of the firelane command.
	Binary string
	// Out gets the story. On a terminal its tables are in colour, and move as they are measured.
	Out io.Writer
}

// Demo floods a site, first without Firelane and then with it, and tells what it measures.
// It needs root, and leaves nothing behind, also when ctx ends early.
func Demo(ctx context.Context, options DemoOptions) error {
	return demo.Run(ctx, demo.Options(options))
}
