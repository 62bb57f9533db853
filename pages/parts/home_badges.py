"""How the home page marks a step or a page, in Markdown."""

BADGES = {
    "done": ":green-badge[:material/check: Done]",
    "next": ":blue-badge[Next]",
    "to do": ":orange-badge[To do]",
    "ready": ":green-badge[Ready]",
    "optional": ":gray-badge[Optional]",
    "not possible": ":gray-badge[Not possible]",
}
