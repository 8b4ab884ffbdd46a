"""Common metabolites by class, each with its neutral formula.

A permanent cation, such as choline, is written less a proton, so that +H gives the ion itself.
"""

METABOLITES = {
    "amino acid": """
        glycine C2H5NO2; alanine C3H7NO2; serine C3H7NO3; proline C5H9NO2; valine C5H11NO2
        threonine C4H9NO3; cysteine C3H7NO2S; leucine C6H13NO2; isoleucine C6H13NO2
        asparagine C4H8N2O3; aspartate C4H7NO4; glutamine C5H10N2O3; lysine C6H14N2O2
        glutamate C5H9NO4; methionine C5H11NO2S; histidine C6H9N3O2; phenylalanine C9H11NO2
        arginine C6H14N4O2; tyrosine C9H11NO3; tryptophan C11H12N2O2; ornithine C5H12N2O2
        citrulline C6H13N3O3; cystine C6H12N2O4S2; homocysteine C4H9NO2S; taurine C2H7NO3S
        hypotaurine C2H7NO2S; cystathionine C7H14N2O4S; 4-aminobutyrate C4H9NO2
        beta-alanine C3H7NO2; sarcosine C3H7NO2; hydroxyproline C5H9NO3; 5-oxoproline C5H7NO3
        2-aminoadipate C6H11NO4; pipecolate C6H11NO2; argininosuccinate C10H18N4O6
        saccharopine C11H20N2O6; N-acetylaspartate C6H9NO5; N-acetylglutamate C7H11NO5
        N-acetylglutamine C7H12N2O4; N-acetylmethionine C7H13NO3S; N-acetyllysine C8H16N2O3
        N-acetylcysteine C5H9NO3S; N-acetyltaurine C4H9NO4S; methylhistidine C7H11N3O2
        dimethylarginine C8H18N4O2; trimethyllysine C9H20N2O2; dimethylglycine C4H9NO2
        methionine sulfoxide C5H11NO3S; phosphoserine C3H8NO6P; cysteate C3H7NO5S
        3-sulfinoalanine C3H7NO4S; creatine C4H9N3O2; creatinine C4H7N3O
        phosphocreatine C4H10N3O5P; guanidinoacetate C3H7N3O2; betaine C5H11NO2
        proline betaine C7H13NO2; ergothioneine C9H15N3O2S; kynurenine C10H12N2O3
        3-hydroxykynurenine C10H12N2O4; 5-hydroxytryptophan C11H12N2O3; L-dopa C9H11NO4
        hippurate C9H9NO3; phenylacetylglutamine C13H16N2O4; phenylacetylglycine C10H11NO3
        thyroxine C15H11I4NO4; triiodothyronine C15H12I3NO4; urocanate C6H6N2O2
    """,
    "peptide": """
        glutathione C10H17N3O6S; glutathione disulfide C20H32N6O12S2; carnosine C9H14N4O3
        anserine C10H16N4O3; homocarnosine C10H16N4O3; N-acetylaspartylglutamate C11H16N2O8
        cysteinylglycine C5H10N2O3S; gamma-glutamylcysteine C8H14N2O5S; ophthalmate C11H19N3O6
        gamma-glutamylglutamate C10H16N2O7; gamma-glutamylglutamine C10H17N3O6
        S-lactoylglutathione C13H21N3O8S; cysteine-glutathione disulfide C13H22N4O8S2
    """,
    "amine": """
        choline C5H13NO; acetylcholine C7H15NO2; phosphocholine C5H14NO4P; carnitine C7H15NO3
        glycerophosphocholine C8H20NO6P; phosphoethanolamine C2H8NO4P; butyrobetaine C7H15NO2
        glycerophosphoethanolamine C5H14NO6P; putrescine C4H12N2; spermidine C7H19N3
        spermine C10H26N4; acetylputrescine C6H14N2O; acetylspermidine C9H21N3O
        acetylspermine C12H28N4O; diacetylspermidine C11H23N3O2; diacetylspermine C14H30N4O2
        agmatine C5H14N4; histamine C5H9N3; dopamine C8H11NO2; noradrenaline C8H11NO3
        adrenaline C9H13NO3; serotonin C10H12N2O; melatonin C13H16N2O2; tryptamine C10H12N2
        tyramine C8H11NO; 3-methoxytyramine C9H13NO2; trimethylamine N-oxide C3H9NO
        urea CH4N2O; succinylcarnitine C11H19NO6; malonylcarnitine C10H17NO6
    """,
    "organic acid": """
        pyruvate C3H4O3; lactate C3H6O3; citrate C6H8O7; isocitrate C6H8O7; aconitate C6H6O6
        2-oxoglutarate C5H6O5; succinate C4H6O4; fumarate C4H4O4; malate C4H6O5
        oxaloacetate C4H4O5; 2-hydroxyglutarate C5H8O5; itaconate C5H6O4; glutarate C5H8O4
        adipate C6H10O4; azelate C9H16O4; malonate C3H4O4; oxalate C2H2O4; glycerate C3H6O4
        3-hydroxybutyrate C4H8O3; acetoacetate C4H6O3; mevalonate C6H12O4; benzoate C7H6O2
        4-methyl-2-oxopentanoate C6H10O3; 3-methyl-2-oxobutyrate C5H8O3; phenylpyruvate C9H8O3
        4-hydroxyphenyllactate C9H10O4; homovanillate C9H10O4; kynurenate C10H7NO3
        3,4-dihydroxyphenylacetate C8H8O4; 5-hydroxyindoleacetate C10H9NO3; quinolinate C7H5NO4
        indole-3-acetate C10H9NO2; xanthurenate C10H7NO4; indoxyl sulfate C8H7NO4S
        p-cresol sulfate C7H8O4S; phenyl sulfate C6H6O4S; isethionate C2H6O4S; quinate C7H12O6
        shikimate C7H10O5; ferulate C10H10O4; caffeate C9H8O4; chlorogenate C16H18O9
        phosphate H3O4P; pyrophosphate H4O7P2; sulfate H2O4S
    """,
    "carbohydrate": """
        glucose C6H12O6; fructose C6H12O6; myo-inositol C6H12O6; ribose C5H10O5; fucose C6H12O5
        sorbitol C6H14O6; xylitol C5H12O5; glycerol C3H8O3; sucrose C12H22O11; maltose C12H22O11
        lactose C12H22O11; maltotriose C18H32O16; raffinose C18H32O16; maltotetraose C24H42O21
        maltopentaose C30H52O26; maltohexaose C36H62O31; glucosamine C6H13NO5
        N-acetylglucosamine C8H15NO6; N-acetylneuraminate C11H19NO9; glucuronate C6H10O7
        gluconate C6H12O7; threonate C4H8O5; glucose 6-phosphate C6H13O9P
        fructose 6-phosphate C6H13O9P; fructose 1,6-bisphosphate C6H14O12P2
        dihydroxyacetone phosphate C3H7O6P; glycerol 3-phosphate C3H9O6P
        3-phosphoglycerate C3H7O7P; 2,3-bisphosphoglycerate C3H8O10P2
        phosphoenolpyruvate C3H5O6P; 6-phosphogluconate C6H13O10P; ribose 5-phosphate C5H11O8P
        erythrose 4-phosphate C4H9O7P; sedoheptulose 7-phosphate C7H15O10P
        phosphoribosyl pyrophosphate C5H13O14P3; glucosamine 6-phosphate C6H14NO8P
        N-acetylglucosamine 6-phosphate C8H16NO9P; inositol cyclic phosphate C6H11O8P
        inositol trisphosphate C6H15O15P3; phytate C6H18O24P6; glycerophosphoinositol C9H19O11P
        glycerophosphoglycerol C6H15O8P
    """,
    "nucleotide": """
        adenine C5H5N5; guanine C5H5N5O; cytosine C4H5N3O; uracil C4H4N2O2; thymine C5H6N2O2
        hypoxanthine C5H4N4O; xanthine C5H4N4O2; urate C5H4N4O3; allantoin C4H6N4O3
        orotate C5H4N2O4; dihydroorotate C5H6N2O4; adenosine C10H13N5O4; guanosine C10H13N5O5
        inosine C10H12N4O5; xanthosine C10H12N4O6; cytidine C9H13N3O5; uridine C9H12N2O6
        thymidine C10H14N2O5; deoxyadenosine C10H13N5O3; deoxycytidine C9H13N3O4
        methyladenosine C11H15N5O4; 5-methylthioadenosine C11H15N5O3S; AMP C10H14N5O7P
        ADP C10H15N5O10P2; ATP C10H16N5O13P3; GMP C10H14N5O8P; GDP C10H15N5O11P2
        GTP C10H16N5O14P3; CMP C9H14N3O8P; CDP C9H15N3O11P2; CTP C9H16N3O14P3; UMP C9H13N2O9P
        UDP C9H14N2O12P2; UTP C9H15N2O15P3; IMP C10H13N4O8P; dAMP C10H14N5O6P; dTMP C10H15N2O8P
        cAMP C10H12N5O6P; cGMP C10H12N5O7P; adenylosuccinate C14H18N5O11P; AICAR C9H15N4O8P
        ADP-ribose C15H23N5O14P2; cyclic ADP-ribose C15H21N5O13P2; UDP-glucose C15H24N2O17P2
        UDP-glucuronate C15H22N2O18P2; UDP-N-acetylglucosamine C17H27N3O17P2
        GDP-mannose C16H25N5O16P2; GDP-fucose C16H25N5O15P2; CDP-choline C14H26N4O11P2
        CDP-ethanolamine C11H20N4O11P2; CMP-N-acetylneuraminate C20H31N4O16P
    """,
    "cofactor": """
        NAD+ C21H27N7O14P2; NADH C21H29N7O14P2; NADP+ C21H28N7O17P3; NADPH C21H30N7O17P3
        FAD C27H33N9O15P2; FMN C17H21N4O9P; riboflavin C17H20N4O6; nicotinamide C6H6N2O
        nicotinate C6H5NO2; methylnicotinamide C7H8N2O; nicotinamide mononucleotide C11H15N2O8P
        CoA C21H36N7O16P3S; acetyl-CoA C23H38N7O17P3S; succinyl-CoA C25H40N7O19P3S
        malonyl-CoA C24H38N7O19P3S; pantothenate C9H17NO5; thiamine C12H16N4OS; biotin C10H16N2O3S
        pyridoxine C8H11NO3; pyridoxal phosphate C8H10NO6P; folate C19H19N7O6; ascorbate C6H8O6
        dehydroascorbate C6H6O6; S-adenosylmethionine C15H22N6O5S; lipoate C8H14O2S2
        S-adenosylhomocysteine C14H20N6O5S; tetrahydrobiopterin C9H15N5O3; heme C34H32FeN4O4
        protoporphyrin C34H34N4O4; bilirubin C33H36N4O6; biliverdin C33H34N4O6; retinol C20H30O
        retinoate C20H28O2; alpha-tocopherol C29H50O2; ubiquinone-9 C54H82O4; ubiquinone-10 C59H90O4
    """,
    "sterol": """
        cholesterol C27H46O; cholesterol less water C27H44; cholesterol sulfate C27H46O4S
        desmosterol C27H44O; lanosterol C30H50O; hydroxycholesterol C27H46O2; squalene C30H50
        7-ketocholesterol C27H44O2; cortisol C21H30O5; corticosterone C21H30O4
        progesterone C21H30O2; testosterone C19H28O2; estradiol C18H24O2
        dehydroepiandrosterone sulfate C19H28O5S; pregnenolone sulfate C21H32O5S
        cholate C24H40O5; chenodeoxycholate C24H40O4; lithocholate C24H40O3
        glycocholate C26H43NO6; glycochenodeoxycholate C26H43NO5; taurocholate C26H45NO7S
        taurochenodeoxycholate C26H45NO6S; taurolithocholate C26H45NO5S
    """,
}
