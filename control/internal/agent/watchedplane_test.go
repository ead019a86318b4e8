package agent_test

import (
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func (*watchedPlane) Capacity(dataplane.SiteID) qos.Rate { return 0 }
