package dataplane

// CheckStateDir returns why [Open] and [Detach] would refuse a state directory, such as that a
// newer release wrote it. It changes nothing.
func CheckStateDir(stateDir string) error {
	_, err := readRecord(stateDir)
	return err
}
