"""Core pathways of metabolism, each with those of our metabolites that it passes through."""

PATHWAYS = {
    "glycolysis": """
        glucose; glucose 6-phosphate; fructose 6-phosphate; fructose 1,6-bisphosphate; pyruvate
        dihydroxyacetone phosphate; 2,3-bisphosphoglycerate; 3-phosphoglycerate; lactate
        phosphoenolpyruvate
    """,
    "pentose phosphate pathway": """
        glucose 6-phosphate; 6-phosphogluconate; ribose 5-phosphate; erythrose 4-phosphate
        sedoheptulose 7-phosphate; phosphoribosyl pyrophosphate
    """,
    "citric acid cycle": """
        acetyl-CoA; citrate; aconitate; isocitrate; 2-oxoglutarate; succinyl-CoA; succinate
        fumarate; malate; oxaloacetate
    """,
    "urea cycle": "arginine; ornithine; citrulline; argininosuccinate; aspartate; urea",
    "creatine metabolism": "glycine; arginine; guanidinoacetate; creatine; phosphocreatine; "
    "creatinine",
    "polyamine metabolism": """
        ornithine; agmatine; putrescine; spermidine; spermine; acetylputrescine; acetylspermidine
        acetylspermine; diacetylspermidine; diacetylspermine; 5-methylthioadenosine
    """,
    "glutathione metabolism": """
        glutathione; glutathione disulfide; gamma-glutamylcysteine; cysteinylglycine; cysteine
        glutamate; glycine; 5-oxoproline; cysteine-glutathione disulfide
    """,
    "methionine and taurine metabolism": """
        methionine; S-adenosylmethionine; S-adenosylhomocysteine; homocysteine; cystathionine
        cysteine; 3-sulfinoalanine; cysteate; hypotaurine; taurine
    """,
    "purine metabolism": """
        ATP; ADP; AMP; GTP; GDP; GMP; IMP; AICAR; adenylosuccinate; adenosine; inosine; guanosine
        xanthosine; adenine; guanine; hypoxanthine; xanthine; urate; allantoin
    """,
    "pyrimidine metabolism": """
        dihydroorotate; orotate; UMP; UDP; UTP; CMP; CDP; CTP; dTMP; uridine; cytidine; thymidine
        deoxycytidine; uracil; thymine
    """,
    "tryptophan metabolism": """
        tryptophan; kynurenine; 3-hydroxykynurenine; kynurenate; xanthurenate; quinolinate
        5-hydroxytryptophan; serotonin; 5-hydroxyindoleacetate; melatonin; tryptamine
        indole-3-acetate
    """,
    "catecholamine metabolism": """
        phenylalanine; tyrosine; L-dopa; dopamine; noradrenaline; adrenaline; 3-methoxytyramine
        3,4-dihydroxyphenylacetate; homovanillate
    """,
    "hexosamine pathway": """
        fructose 6-phosphate; glucosamine 6-phosphate; N-acetylglucosamine 6-phosphate
        UDP-N-acetylglucosamine; N-acetylneuraminate; CMP-N-acetylneuraminate
    """,
    "choline and ethanolamine metabolism": """
        choline; phosphocholine; CDP-choline; glycerophosphocholine; betaine; acetylcholine
        phosphoethanolamine; CDP-ethanolamine; glycerophosphoethanolamine
    """,
    "bile acids": """
        cholate; chenodeoxycholate; lithocholate; glycocholate; glycochenodeoxycholate
        taurocholate; taurochenodeoxycholate; taurolithocholate
    """,
}
