package agent

import (
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

// settings are the configuration and the sites that are in force. They change only under both the store's lock
// and the table's, so either is enough to read them.
type settings struct {
	config  *config.Config
	classes qos.Classes
	sites   *siteSet
	// leaving is the direction that the lanes queue. It never changes.
	leaving qos.Direction
}

func newSettings(c *config.Config) *settings {
	return &settings{config: c, classes: c.Classes(), sites: &siteSet{}, leaving: c.Role.Leaving()}
}

func (s *settings) readSites(stored []byte) (err error) {
	s.sites, err = decodeSites(stored)
	return err
}
