package wire

// PCRF counts the sessions on Gx and the calls on Rx, of all engines, and lists this engine's peers.
type PCRF struct {
	Sessions  int      `json:"sessions"`
	Calls     int      `json:"calls"`
	Connected []string `json:"connected"`
}
