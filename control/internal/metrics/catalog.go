package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// metric is a counter if its name ends in _total, and otherwise a gauge.
type metric struct {
	name, help string
	labels     []string
}

// Of the process.
var (
	buildInfo      = metric{"build_info", "Always 1; the label is the release.", []string{"version"}}
	ready          = metric{"ready", "1 if every part is working, as when firelane status succeeds.", nil}
	componentReady = metric{"component_ready", "1 if this part is working.", []string{"component"}}
	warnings       = metric{"warnings", "How many warnings firelane status prints.", nil}
	stateFree      = metric{"state_dir_free_bytes", "Room on the disk that holds state_dir.", nil}
)

// Of the agent.
var (
	observing  = metric{"observing", "1 in observe mode, where drops are those that enforcement would have made.", nil}
	usesXDP    = metric{"interface_xdp", "1 if arriving packets are policed in XDP, and 0 if in tc.", []string{"interface"}}
	bearers    = metric{"bearers", "Bearers that the agent holds.", nil}
	maxBearers = metric{"max_bearers", "The most bearers that the agent can hold.", nil}
	mapEntries = metric{"map_entries", "Entries in use in the kernel's tables.", []string{"map"}}
	mapBytes   = metric{"map_bytes", "Kernel memory that the maps take.", nil}
	dropped    = metric{"dropped_packets_total", "Packets dropped, in both directions.", []string{"reason"}}
	untreated  = metric{"untreated_packets_total", "Packets let through with no bearer's treatment.", []string{"reason"}}

	learnedUEs = metric{"learned_ues", "UEs learned from signalling.", nil}
	messages   = metric{"signalling_messages_total", "Signalling messages read.", []string{"protocol"}}
	anomalies  = metric{"signalling_events_total", "Signalling that was malformed, repeated, unmatched and so on.", []string{"kind"}}
	missed     = metric{"signalling_missed_total", "Signalling packets that came faster than they could be read.", nil}
)

// Of each site.
var (
	bySite, byDirection, byLane = []string{"site"}, []string{"site", "direction"}, []string{"site", "lane"}

	siteCapacity      = metric{"site_capacity_bytes_per_second", "The link's stated capacity.", byDirection}
	sitePresent       = metric{"site_present_capacity_bytes_per_second", "What the link carries now: sensed, reported, or else the stated capacity.", byDirection}
	siteGuaranteeable = metric{"site_guaranteeable_bytes_per_second", "How much of it admission may promise.", byDirection}
	siteGuaranteed    = metric{"site_guaranteed_bytes_per_second", "How much of it admission has promised.", byDirection}
	siteBearers       = metric{"site_bearers", "Bearers at the site.", bySite}
	siteWaiting       = metric{"site_waiting_bearers", "GBR bearers at the site that lack their guarantee.", bySite}
	siteUnknown       = metric{"site_unknown_packets_total", "GTP-U packets to the site that matched no bearer.", bySite}
	siteArriving      = metric{"site_arriving_bytes_per_second", "An estimate of what now crosses the link towards this host.", bySite}
	siteParent        = metric{"site_parent", "Always 1; the label is the shared hop that the site is behind.", []string{"site", "parent"}}

	siteHealth      = metric{"site_health", "Always 1; the labels are the site's state and the source of its capacity.", []string{"site", "state", "source"}}
	siteDegraded    = metric{"site_degraded", "1 for each reason why the promise is not being kept at the site.", []string{"site", "reason"}}
	probeBaseDelay  = metric{"site_probe_base_delay_seconds", "The probes' round trip on the empty link.", bySite}
	probeQueueDelay = metric{"site_probe_queue_delay_seconds", "What probes now take on top of that.", bySite}
	probeLoss       = metric{"site_probe_loss_ratio", "The fraction of recent probes that were not answered.", bySite}

	laneBytes   = metric{"lane_bytes_total", "Bytes of the frames that a lane let in.", byLane}
	lanePackets = metric{"lane_packets_total", "Packets that a lane let in.", byLane}
	laneDropped = metric{"lane_dropped_packets_total", "Packets that a lane had no room for.", byLane}
	laneMarked  = metric{"lane_marked_packets_total", "Packets that a lane marked with ECN in place of a drop.", byLane}
	laneBacklog = metric{"lane_backlog_bytes", "Bytes waiting in a lane.", byLane}
)

// Of the engine.
var (
	revision = metric{"engine_revision", "The number of the latest change.", nil}
	records  = metric{"engine_records", "Users, emergencies, perils, incidents and the other records.", []string{"kind"}}
	agents   = metric{"engine_agents", "Agents heard in the last day: current, behind on policy, or away.", []string{"state"}}
)

// scrape collects the values of one request.
type scrape struct {
	out          chan<- prometheus.Metric
	descriptions map[string]*prometheus.Desc
}

func (s scrape) add(m metric, value float64, labels ...string) {
	description := s.descriptions[m.name]
	if description == nil {
		description = prometheus.NewDesc("firelane_"+m.name, m.help, m.labels, nil)
		s.descriptions[m.name] = description
	}
	kind := prometheus.GaugeValue
	if strings.HasSuffix(m.name, "_total") {
		kind = prometheus.CounterValue
	}
	// The only possible fault is a label that is not UTF-8, which must not cost the whole scrape.
	if sample, err := prometheus.NewConstMetric(description, kind, value, labels...); err == nil {
		s.out <- sample
	}
}

func (s scrape) addFlag(m metric, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.add(m, value, labels...)
}

func (s scrape) addCounts(m metric, counts map[string]uint64) {
	for label, count := range counts {
		s.add(m, float64(count), label)
	}
}
