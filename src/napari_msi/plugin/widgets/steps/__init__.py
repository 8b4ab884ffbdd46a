"""The workbench's steps. The step "Name" is the class NamePanel in the module name."""

# Each tab's title and tooltip, and then the name and tooltip of each of its steps.
GROUPS = {
    ("Prepare", "Can I trust this run? Are my runs comparable?"): {
        "Quality": "Did anything go wrong in the measurement?",
        "Samples": "Which samples share this slide?",
        "Study": "Are my sections on one m/z scale?",
    },
    ("Explore", "Where is this ion, and what is in this area?"): {
        "Spectrum": "Which ions are there, and where?",
        "Ions": "Which molecules are they?",
        "Amounts": "How much of this molecule is there?",
        "Areas": "What sets an area of my choice apart?",
        "Histology": "What does the stain show there?",
    },
    ("Discover", "Which regions, sources and gradients are there?"): {
        "Embedding": "What structure is there?",
        "Regions": "Which regions, marked by which ions?",
        "Sources": "Which chemical patterns overlap?",
        "Trajectory": "What changes gradually, and where?",
        "Profile": "What changes with the distance from this area?",
    },
    ("Compare", "What differs between groups, and can it be predicted?"): {
        "Groups": "Which ions differ between my groups, in this region?",
        "Biomarkers": "Which patterns of ions does the treatment change?",
        "Classifier": "Can my labels be predicted, in the next subject too?",
    },
}
