package rows

// nesting follows the quotes and brackets of JSON text.
type nesting struct {
	depth             int
	inString, escaped bool
}

var nests = [256]bool{'"': true, '\\': true, '{': true, '}': true, '[': true, ']': true}

// toTopLevel reads text up to the quote or bracket that leaves nothing open, or all of it. It returns how much that was.
func (n *nesting) toTopLevel(text []byte) int {
	at := 0
	if n.escaped && len(text) > 0 {
		at, n.escaped = 1, false
	}
	for ; at < len(text); at++ {
		char := text[at]
		if !nests[char] {
			continue
		}
		switch {
		case char == '"':
			n.inString = !n.inString
		case n.inString && char == '\\':
			at++
			n.escaped = at == len(text)
		case n.inString, char == '\\':
		case char == '{', char == '[':
			n.depth++
		default:
			n.depth--
		}
		if n.depth == 0 && !n.inString {
			return min(at+1, len(text))
		}
	}
	return len(text)
}
