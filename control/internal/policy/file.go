package policy

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// file is the shape of a policy file. Pointers tell a key that is absent from one that says 0.
type file struct {
	Version      int                     `yaml:"version,required"`
	Emergency    fileUrgency             `yaml:"emergency"`
	Peril        fileUrgency             `yaml:"peril"`
	ReservedARP  map[Service][]uint8     `yaml:"reserved_arp"`
	RadioQCIs    []qos.QCI               `yaml:"radio_qcis"`
	Applications map[api.AppType]fileApp `yaml:"applications"`
	Rules        []fileRule              `yaml:"rules"`
}

type fileQCIs struct {
	QCI    *qos.QCI `yaml:"qci"`
	GBRQCI *qos.QCI `yaml:"gbr_qci"`
}

type fileUrgency struct {
	ARP  *uint8   `yaml:"arp"`
	QCIs fileQCIs `yaml:",inline"`
}

type fileApp struct {
	Signalled []qos.QCI `yaml:"signalled"`
	QCIs      fileQCIs  `yaml:",inline"`
}

type fileRule struct {
	Name string    `yaml:"name,required"`
	When condition `yaml:"when"`
	Give fileGrant `yaml:"give,required"`
}

type fileGrant struct {
	ARP         *uint8    `yaml:"arp"`
	MayPreempt  *bool     `yaml:"may_preempt"`
	Preemptable *bool     `yaml:"preemptable"`
	QCIs        fileQCIs  `yaml:",inline"`
	Guarantee   api.Rates `yaml:"guarantee"`
	Limit       api.Rates `yaml:"limit"`
	DataLimit   api.Rates `yaml:"data_limit"`
	EvenIfWorse bool      `yaml:"even_if_worse"`
}
