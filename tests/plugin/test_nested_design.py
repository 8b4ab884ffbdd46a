import gui


def test_the_panel_names_a_subject_that_is_not_ticked(viewer, simulated_study):
    study, panel = gui.panel(viewer, "Study"), gui.panel(viewer, "Biomarkers")
    study.design.value = simulated_study.design_path
    gui.run(study)
    panel.fixed.tick("group")
    gui.run(panel)
    assert "Add 'subject' to the random effects" in panel.status.message.text()
    panel.random.tick("subject")
    gui.run(panel)
    assert "far too much" not in panel.status.message.text()
