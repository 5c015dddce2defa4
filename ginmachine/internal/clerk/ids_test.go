package clerk

import "testing"

func TestAMachineIDHasItsPrefixAndNoStrayCharacter(t *testing.T) {
	for id, want := range map[string]bool{
		"mch_2xhFjEI5X2qWRvtV13BzSj8H6Dk": true,
		"mch_a-b_c":                       true,
		"":                                false,
		"mch_":                            false,
		"user_a":                          false,
		" mch_a":                          false,
		"mch_a mch_b":                     false,
		"mch_a,mch_b":                     false,
		"mch_a\n":                         false,
		"mch_a\u00a0":                     false, // a no-break space
		"mch_a\u200b":                     false, // a zero-width space
		"mch_\ufeffa":                     false, // a byte-order mark
	} {
		if got := IsMachineID(id); got != want {
			t.Errorf("%q: got %v, want %v", id, got, want)
		}
	}
}
