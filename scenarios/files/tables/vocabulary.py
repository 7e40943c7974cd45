"""The names under which each of our columns comes, as patterns for letters and digits alone."""

ALIVE = (
    r"censored|cnsr|alive|living|survived|zensiert|lebend|lebt|censuree?|vivante?|censurad[oa]"
    r"|censurat[oa]|viv[oa]"
)
DEAD = (
    r"dead|died|death|deceased|event|verstorben|gestorben|tot|deces|decedee?|mort[aeo]?"
    r"|fallecid[oa]|muert[aeo]|decedut[oa]|decesso"
)
PEOPLE = (
    r"n|counts?|number|people|persons|participants|pop|population|bevoe?lkerung|einwohner"
    r"|poblacion|popolazione|populacao"
)

USUAL = {
    "age": r"x|ages|exactage|agex|agecat(egory)?|agegrp|entryage|alter|(five|ten|single)yearages?"
    r"(groups?)?|age(groups?|bands?|class|range|interval|atdiagnosis|atentry|inyears|years)"
    r"|agerecode.*",
    "age_from": r"age(start|min|low|lower|lo|begin)|(from|start|min|lower)age",
    "age_to": r"age(end|max|high|upper|hi)|(to|end|max|upper)age",
    "stage": r"(combined|derived|seer|ajcc|tnm|summary|historic|cancer|tumou?r|clinical)*"
    r"stage(group|atdiagnosis|a|ajcc.*)?\d*",
    "cases": r"counts?|casecounts?|cancers|events|(new|incident|observed|cancer)cases"
    r"|registrations|diagnoses",
    "person_years": r"py|pys|pyrs?|pyears|personyrs|(person|woman|women|man)years(atrisk)?"
    r"|persontime|pop|population(atrisk)?|exposure",
    "round": r"rounds|(screen|screening|exam|examination)(round|number|no)?|round(number|no)",
    "screened": r"(people|persons|women|men|participants|total)(screened|examined)|screens"
    r"|attended|attenders|attendees|examined|tested",
    "screen_detected": r"(screen(ing)?)?detected(cases|cancers)?|(cases|cancers)detected"
    r"|detectedatscreen(ing)?|sd|sdc",
    "interval": r"interval(cases?|cancers?|detected)|ic",
    "stratum": r"strata|subgroup|riskgroup",
    "sex": r"gender",
    "year": r"years|period|yearofdiagnosis|calendaryear",
    "site": r"(leading)?(cancer)?sites?(recode.*)?|cancer(type)?",
    "weight": r"weights|n|counts?|number|people|persons|participants|population|share|proportion"
    r"|percent(age)?|frequency|freq",
    "qx": r"q|[n15]qx|qxn|deathprobability[a]?|probabilityof(dying|death).*",
    "mx": r"[n15]mx|mxn|(central)?(death|mortality)rate|hazard",
    "lx": r"survivors|lives[b]?|(number)?surviving(toagex)?",
    "ex": r"lifeexpectancy|expectationoflife(atagex)?",
    "se": r"standarderror|stderr",
}

# Tried only where no header has a usual name: other languages, and what is left without a unit.
OTHER = {
    "age": r"(exact|completed)?age(exact|revolu|atteint)?x?|ages?(last|atlast)birthday"
    r"|(vollendetes)?alter(x|injahren|jahre)?|alters(gruppen?|klassen?|jahre?)|lebensalter"
    r"|(classe|groupe|tranche)s?dages?|ageen(annees|ans)(revolue?s)?|age(annees|ans)"
    r"|(grupos?(quinquenal)?de)?edad(es)?(exacta|simple)?(x|anos|enanos)?"
    r"|(etae)?((class[ei]|fascia|fasce)di?)?eta(x|anni|inanni)?|idades?|leeftijd",
    "sex": r"geschlecht|sexe|sexo|sesso|genere",
    "year": r"jahr|zeit(raum)?|annee|periode|ano|anno|periodo|timeperiod",
    "cases": r"(anzahl(der)?)?(falle|faelle|neuerkrankungen)|fallzahl(en)?|anzahl"
    r"|(nombrede)?(nouveaux)?cas|(numerode)?casos(nuevos)?|(numerodi)?(nuovi)?casi",
    "person_years": r"bevoe?lkerung|einwohner|personenjahre|personnesannees|poblacion"
    r"|personasanos?|popolazione|annipersona|populacao|bevolking",
    "weight": r"anzahl|anteil|bevoe?lkerung|personen|effectifs?|nombre|personnes|poblacion"
    r"|personas|numero|popolazione|persone",
    "qx": r"(death|mortality)(probability|probabilities|risk)|risk(ofdeath|ofdying)|probdeath"
    r"|probabilitiesof(dying|death)|sterbewahrscheinlichkeit.*|quotients?(demortalite.*)?"
    r"|probabilites?de(deces|mourir).*|(probabilidad(es)?|riesgo)de(muerte|morir|fallec|defunc).*"
    r"|(probabilita|rischio)di(morte|morire).*|risques?de(deces|mourir)|sterberisiko"
    r"|chanceof(dying|death)",
    "mx": r"(allcauses?|crude|agespecific|central)*(deaths?|mortality)rates?|sterbe(rate|ziffer)n?"
    r"|(mortalitats|sterbefalle|todesfalle|gestorbene|deces|defunciones|muertes|decessi|morti)rate"
    r"|taux(de)?(mortalite|deces)|tasas?(especifica|central)?demortalidad"
    r"|(tass[oi]|quozient[ei])(specific[oi])?dimortalita|(mortality|sterblichkeit|mortalit[ea]"
    r"|mortalidad)rate",
    "lx": r"(ue?berlebende|survivants|supervivientes|sobrevivientes|sopravviventi)"
    r"((imalter|alage|alaedad|alleta)(exacte?a?)?x?)?|survie(alagex)?(sx)?",
    "ex": r"lifexp|(durchschnittliche|fernere)?lebenserwartung.*|esperancedevie.*"
    r"|esperanzadevida.*|speranzadivita.*",
    "rate": r"(crude|agespecific|incidence|cases|rohe)*(rates?|raten|incidence|inzidenz)"
    r"|taux(brut|dincidence)?|tasas?(bruta|deincidencia)?|tass[oi](grezzo|diincidenza)?",
    "value": r"values|obsvalue|total|wert|valeur|valor|valore|osservazione",
    "years": r"(survival|surv|followup|fu|os|time)+years|years(of)?(survival|survived|followup)"
    r"|(ue?berleben(s|szeit)?|(dureede)?survie|(tiempode)?supervivencia|sopravvivenza)years",
    "died": r"deceased|verstorben|gestorben|deces|decedee?|fallecid[oa]|decedut[oa]",
}
