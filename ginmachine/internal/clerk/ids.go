package clerk

import (
	"strings"
	"unicode"
)

// MachinePrefix starts every machine's ID.
const MachinePrefix = "mch_"

// IsMachineID reports whether a configured value can be a machine's ID. It
// refuses what a careless paste leaves in one: a space, a comma or an invisible
// character. Such a value would silently match no machine.
func IsMachineID(id string) bool {
	rest, found := strings.CutPrefix(id, MachinePrefix)
	return found && rest != "" && !strings.ContainsFunc(rest, isStray)
}

func isStray(r rune) bool { return r == ' ' || r == ',' || !unicode.IsPrint(r) }
