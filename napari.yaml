name: napari-msi
# napari titles a dock by this from its menu, and by the name from code. If they differ, two open.
display_name: napari-msi
categories: [IO, Segmentation, Measurement, Visualization]
contributions:
  commands:
    - id: napari-msi.get_reader
      title: Open a mass spectrometry image
      python_name: napari_msi.plugin.reader:get_reader
    - id: napari-msi.sample_section
      title: Open a simulated section
      python_name: napari_msi.plugin.reader:sample_section
    - id: napari-msi.sample_analysis
      title: Analyse a simulated brain with its stain
      python_name: napari_msi.plugin.reader:sample_analysis
    - id: napari-msi.sample_study
      title: Open a simulated study
      python_name: napari_msi.plugin.reader:sample_study
    - id: napari-msi.write_results
      title: Save a results file
      python_name: napari_msi.plugin.writers:write_results
    - id: napari-msi.write_imzml
      title: Save features as imzML
      python_name: napari_msi.plugin.writers:write_imzml
    - id: napari-msi.write_ome_tiff
      title: Save an image with its pixel size
      python_name: napari_msi.plugin.writers:write_ome_tiff
    - id: napari-msi.workbench
      title: Workbench
      python_name: napari_msi.plugin.widgets.workbench:Workbench
  writers:
    - command: napari-msi.write_results
      display_name: Results file
      layer_types: ["image+", "labels*", "points*", "shapes*"]
      filename_extensions: [".h5ad"]
    - command: napari-msi.write_results
      display_name: Results file
      layer_types: ["labels+"]
      filename_extensions: [".h5ad"]
    - command: napari-msi.write_imzml
      display_name: Features as imzML
      layer_types: ["image+", "labels*", "points*", "shapes*"]
      filename_extensions: [".imzML"]
    - command: napari-msi.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image"]
      filename_extensions: [".ome.tif"]
    - command: napari-msi.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["labels"]
      filename_extensions: [".ome.tif"]
  readers:
    - command: napari-msi.get_reader
      filename_patterns: ["*.imzML", "*.ibd", "*.h5ad", "*.csv", "*.tsv", "*.txt", "*.xlsx", "*.npz",
                          "*.svs", "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.ndpi", "*.scn",
                          "*.bif", "*.qptiff", "*.hdr", "*.img", "*.t2m",
                          # a Bruker run, and the files in and beside it
                          "*.d", "*.tdf*", "*.tsf*", "*.mis", "*.sqlite*", "*.xml", "*.method",
                          # these get a message that says how to convert them
                          "*.raw", "*.baf", "*.mzML", "*.mzXML", "*.wiff", "*.slx", "*.sbd",
                          "*.imdx", "*.kbd"]
      accepts_directories: true
  sample_data:
    - command: napari-msi.sample_analysis
      key: simulated_analysis
      display_name: Simulated brain, analysed
    - command: napari-msi.sample_section
      key: simulated_section
      display_name: Simulated section
    - command: napari-msi.sample_study
      key: simulated_study
      display_name: Simulated study
  widgets:
    - command: napari-msi.workbench
      display_name: Workbench
