package agent

// Document returns the document that is in force under a key, or nil.
func (t *Treatments) Document(key string) []byte {
	t.changing.Lock()
	defer t.changing.Unlock()
	if document, held := t.documents[key]; held {
		return []byte(document)
	}
	return nil
}
