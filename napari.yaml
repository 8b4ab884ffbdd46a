name: napari-msi
display_name: Mass spectrometry imaging
categories: [IO, Segmentation, Measurement, Visualization]
contributions:
  commands:
    - id: napari-msi.get_reader
      title: Open a mass spectrometry image
      python_name: napari_msi.plugin.reader:get_reader
    - id: napari-msi.sample_section
      title: Open a simulated section
      python_name: napari_msi.plugin.reader:sample_section
    - id: napari-msi.ion_image
      title: Ion image
      python_name: napari_msi.plugin.widgets.ion:IonPanel
    - id: napari-msi.embedding
      title: Embedding
      python_name: napari_msi.plugin.widgets.embedding:EmbeddingPanel
    - id: napari-msi.regions
      title: Regions
      python_name: napari_msi.plugin.widgets.regions:RegionsPanel
    - id: napari-msi.sources
      title: Sources
      python_name: napari_msi.plugin.widgets.sources:SourcesPanel
    - id: napari-msi.trajectory
      title: Trajectory
      python_name: napari_msi.plugin.widgets.trajectory:TrajectoryPanel
  readers:
    - command: napari-msi.get_reader
      filename_patterns: ["*.imzML", "*.ibd"]
      accepts_directories: false
  sample_data:
    - command: napari-msi.sample_section
      key: simulated_section
      display_name: Simulated section
  widgets:
    - command: napari-msi.ion_image
      display_name: Ion image
    - command: napari-msi.embedding
      display_name: Embedding
    - command: napari-msi.regions
      display_name: Regions
    - command: napari-msi.sources
      display_name: Sources
    - command: napari-msi.trajectory
      display_name: Trajectory
