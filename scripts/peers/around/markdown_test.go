package around

import "regexp"

// root is the checkout's top folder.
const root = "../../../"

// codeBlocks returns the text of a Markdown page's code blocks in that language.
func codeBlocks(page, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}
