package control

import (
	"io"

	"github.com/firelane-lte/firelane/control/internal/learn/inspect"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// InspectOptions say which bearers [Inspect] reports.
type InspectOptions struct {
	// All adds the bearers that ended before the capture did.
	All bool
	// Role picks the tunnels. With none, they are S1-U's, or S5/S8-U's if the capture sets up no others.
	Role qos.Role
}

// Inspect finds the bearers in a pcap or pcapng capture, which may be gzipped. It needs no privileges.
func Inspect(capture io.Reader, options InspectOptions) (wire.Inspection, error) {
	return inspect.Read(capture, inspect.Options(options))
}
