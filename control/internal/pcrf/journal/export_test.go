package journal

// Held counts the keys that the journal remembers.
func (j *Journal) Held() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return max(len(j.slots), len(j.dirty))
}
