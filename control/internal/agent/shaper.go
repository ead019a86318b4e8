package agent

import (
	"errors"

	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

var errFixedCapacity = errors.New("this data plane has only the configured capacities")

// fixedShaper stands for a data plane that cannot change a capacity, and says so.
type fixedShaper struct{}

func (fixedShaper) SetCapacity(dataplane.SiteID, qos.Rate) error { return errFixedCapacity }
func (fixedShaper) Capacity(dataplane.SiteID) qos.Rate           { return 0 }
func (fixedShaper) Sent(dataplane.SiteID) (bytes uint64, backlogged bool, err error) {
	return 0, false, errFixedCapacity
}

func shaperOf(plane Plane) sense.Shaper {
	if shaper, ok := plane.(sense.Shaper); ok {
		return shaper
	}
	return fixedShaper{}
}
