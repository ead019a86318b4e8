package wire

// ModeHeader is ModeObserve in every answer of a process whose agent only observes, and otherwise absent.
const (
	ModeHeader  = "Firelane-Mode"
	ModeObserve = "observe"
)

// BusyBearer is a bearer and its recent traffic.
type BusyBearer struct {
	Bearer Bearer `json:"bearer"`
	// Uplink and Downlink are the bit/s that passed, and Dropped the packets a second that did not.
	Uplink   float64 `json:"uplink"`
	Downlink float64 `json:"downlink"`
	Dropped  float64 `json:"dropped"`
}

// Finding is the outcome of one check of the host or the config.
type Finding struct {
	Subject string `json:"subject"`
	// Result is "ok", "warning", or "problem" for what keeps Firelane from running.
	Result string `json:"result"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// The results of a check.
const (
	ResultOK      = "ok"
	ResultWarning = "warning"
	ResultProblem = "problem"
)
