package ginmachine

import (
	"encoding/base64"
	"strconv"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

// hasMachineSubject reports whether a JWT's payload has a sub that starts with
// mch_. Nothing has been verified yet: Optional uses this only to decide whether to verify.
//
// It is more lenient than verification. Otherwise a machine's token could be
// altered until Optional overlooks it, while a lax parser behind the guard still
// accepts it and takes it for a user's.
//
// It reads the payload in one pass and builds no values, because a stranger chooses
// the input. Decoding deeply nested JSON costs many times as much as checking a signature.
func hasMachineSubject(token string) bool {
	_, rest, _ := strings.Cut(token, ".")
	encoded, _, _ := strings.Cut(rest, ".")
	payload := decodeLeniently(encoded)

	depth := 0
	var lastString, name string // name is the last string that a colon followed
	for i := 0; i < len(payload); i++ {
		switch payload[i] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case ':':
			name = lastString
		case ',':
			name = ""
		case '"':
			lastString = stringContents(payload[i+1:])
			i += len(lastString) + 1
			if depth == 1 && isMachineSubject(name, lastString) {
				return true
			}
		}
	}
	return false
}

// isMachineSubject takes a JSON member's name and value, without quotes but still escaped.
func isMachineSubject(name, value string) bool {
	if rest, found := cutEscapedPrefix(name, "sub"); !found || rest != "" {
		return false
	}
	_, found := cutEscapedPrefix(value, clerk.MachinePrefix)
	return found
}

// decodeLeniently decodes base64 in either alphabet. It skips all other bytes,
// such as padding and spaces.
func decodeLeniently(encoded string) string {
	clean := make([]byte, 0, len(encoded))
	for i := range len(encoded) {
		if letter := base64Letters[encoded[i]]; letter != 0 {
			clean = append(clean, letter)
		}
	}
	decoded, _ := base64.RawURLEncoding.AppendDecode(nil, clean) // on an error, it is what came before
	return string(decoded)
}

// base64Letters maps each letter of both base64 alphabets to its letter in base64url.
var base64Letters = func() (letters [256]byte) {
	for _, letter := range []byte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_") {
		letters[letter] = letter
	}
	letters['+'], letters['/'] = '-', '_'
	return letters
}()

// stringContents takes the JSON after an opening quote, and returns it up to the closing one.
func stringContents(json string) string {
	for i := 0; i < len(json); i++ {
		switch json[i] {
		case '\\':
			i++
		case '"':
			return json[:i]
		}
	}
	return json
}

// cutEscapedPrefix is [strings.CutPrefix] for the contents of a JSON string, where
// any letter of the prefix may be written as an escape, such as \u0073 for s.
func cutEscapedPrefix(contents, prefix string) (rest string, found bool) {
	for _, want := range prefix {
		letter, _, tail, err := strconv.UnquoteChar(contents, '"')
		if err != nil || letter != want {
			return "", false
		}
		contents = tail
	}
	return contents, true
}
