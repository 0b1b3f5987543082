"""What a header's words mean, in the languages that exports come in.

A header is cut into known words wherever they fit, so `Anfangszählerstand`, `meter_start` and `MeterStart` mean the
same. A header with any other word means nothing: `Solar energy` is not the energy. No word names a card or a driver.
"""

import re
from enum import Flag, auto
from functools import lru_cache

from warehouse.ingest.formats.headers import key


class Word(Flag):
    START = auto()
    END = auto()
    CREATED = auto()
    PLUG_IN = auto()
    PLUG_OUT = auto()
    CHARGING = auto()
    SESSION = auto()
    CAR = auto()
    DATE = auto()
    TIME = auto()
    MINUTE = auto()
    DURATION = auto()
    TIME_UNIT = auto()
    ZONE = auto()
    UTC = auto()
    TOTAL = auto()
    ENERGY = auto()
    VOLUME = auto()
    KWH = auto()
    METER = auto()
    VALUE = auto()
    POWER = auto()
    KW = auto()
    MOST = auto()
    BATTERY = auto()
    DECLARED = auto()
    SITE = auto()
    PLACE = auto()
    STATION = auto()
    DEVICE = auto()
    CHARGER = auto()
    POINT = auto()
    CONNECTOR = auto()
    ID = auto()
    NAME = auto()
    SERIAL = auto()


NOTHING = Word(0)

_WORDS = {
    Word.START: "start started starting begin beginn anfang anfangs gestartet startet startad gestart aanvang début "
    "démarrage inicio inicial inizio iniziale comienzo alku aloitus alkoi alkamis początek początkowy rozpoczęcie "
    "rozpoczęcia začátek zahájení kezdet kezdés from von fra från van desde initial before old alt opening",
    Word.END: "end ended ending stop stopp stopped finish finished complete completed done ende beendet eind einde "
    "gestopt beëindigd slut slutt sluttet afsluttet avsluttet avslutad stoppet færdig ferdig fin fine final finale "
    "fim terminé arrêt término termine loppu lopetus päättyi päättymis koniec końcowy zakończenie zakończenia konec "
    "ukončení vége to until bis til till tot hasta after new neu closing",
    Word.CREATED: "created creation erstellt oprettet opprettet skapad aangemaakt créé creado creato criado luotu",
    Word.PLUG_IN: "plugin plugged pluggedin connect connected connection arrival arrive arrived parking parked "
    "ankunft angesteckt eingesteckt einstecken anstecken ansteck einsteck angeschlossen verbunden verbindung "
    "verbindungs ankomst tilsluttet tilslutning tilslutnings tilkoblet tilkobling ansluten anslutning inkopplad "
    "aankomst aangesloten aansluit ingeplugd arrivée branchement branché connexion llegada conexión conectado arrivo "
    "connessione collegamento collegato chegada ligação conexão kytketty podłączenie podłączenia anschlusszeitpunkt "
    "ingekoppeld tilkoblingstid",
    Word.PLUG_OUT: "plugout pluggedout unplug unplugged disconnect disconnected disconnection departure depart "
    "departed abfahrt abgesteckt ausgesteckt abstecken ausstecken absteck aussteck getrennt trennung afgang avgang "
    "frakoblet frakobling frånkopplad urkopplad vertrek losgekoppeld ontkoppeld afgekoppeld uitgeplugd débranchement "
    "débranché déconnexion salida desconexión desconectado partenza disconnessione scollegamento scollegato partida "
    "desconexão irrotettu odłączenie odłączenia trenn frakoblings afbrudt",
    Word.CHARGING: "charge charging active lade laden ladung lading ladning opladning opladnings ladd laddning "
    "laddnings laad opladen oplaad recharge carga recarga ricarica carica carregamento lataus latauksen ładowania "
    "ładowanie nabíjení töltés",
    Word.SESSION: "session transaction event cdr sdr sitzung sitzungs transaktion transaktions ladevorgang sessie "
    "laadsessie transactie økt ladeøkt sesión transacción sessione transazione sessão sesja sesji",
    Word.CAR: "car vehicle ev cable fahrzeug kabel véhicule",
    Word.DATE: "date day datum tag dato dag jour fecha data päivä päivämäärä pvm",
    Word.TIME: "time timestamp ts dt hour zeit uhrzeit zeitpunkt zeitstempel stunde tijd tijdstip tid tidspunkt "
    "tidpunkt klokkeslæt klokkeslett klockslag heure temps horodatage hora tiempo ora orario tempo aika czas godzina "
    "čas idő",
    Word.MINUTE: "minute minuut minut minutt minuto",
    Word.DURATION: "duration length dauer duur durée varighed varighet varaktighet längd duración durata duração "
    "kesto trwania trvání hours hrs minutes seconds minuten stunden heures horas minutos",
    Word.PLUG_IN | Word.DURATION: "stay dwell standzeit standdauer parkdauer anschlussdauer anschlusszeit "
    "verweildauer stationnement estancia sosta",
    Word.TIME_UNIT: "s h ms sec secs sek min mins std hhmm hhmmss sekunden secondes milliseconds",
    Word.ZONE: "zone timezone tz offset zeitzone tidszone tidssone tidszon tijdzone fuseau fuseauhoraire zonahoraria "
    "fusoorario fusohorário aikavyöhyke strefaczasowa",
    Word.UTC: "utc gmt",
    Word.TOTAL: "total totale totaal totalt gesamt samlet overall",
    Word.ENERGY: "energy energie energi energia consum consumption usage verbrauch verbruik forbruk forbrug "
    "förbrukning lademenge energiemenge consumo consommation kulutus zużycie spotřeba",
    Word.VOLUME: "volume menge quantity",
    Word.KWH: "kwh wh mwh kilowatthours watthours",
    Word.METER: "meter reading register eto zähler zaehler zählerstand zaehlerstand meterstand tellerstand måler "
    "målerstand mätare mätar mätarställning compteur relevé contador lectura contatore lettura leitura licznik "
    "licznika mittari mittarin lukema",
    Word.VALUE: "value wert stand stan index waarde værdi verdi värde valeur valor valore",
    Word.POWER: "power leistung effekt vermogen puissance potencia potenza teho moc",
    Word.KW: "kw w",
    Word.MOST: "max maximum maximal maximale máxima massima maks rated peak",
    Word.MOST | Word.POWER: "pmax",
    Word.BATTERY: "battery batterysize batterycapacity batteriekapazität akkukapazität",
    Word.DECLARED: "declared requested planned expected desired target",
    Word.SITE: "site depot standort",
    Word.PLACE: "location installation facility garage carpark address adresse adres ort anlage locatie lokation "
    "lokasjon sted anlæg anlegg anläggning plats lieu emplacement ubicación luogo sito sede sijainti lokalizacja",
    Word.STATION: "station estación stazione estação stasjon asema stacja stanice",
    Word.DEVICE: "device gerät apparaat enhed enhet appareil dispositivo",
    Word.CHARGER: "charger chargebox chargingbox chargingpost chargingpile wallbox ladesäule ladesaeule ladebox "
    "ladeboks laddbox laddstolpe laadpaal lader oplader laddare ladestander borne chargeur cargador carregador "
    "colonnina caricatore laturi ładowarka nabíječka",
    Word.CHARGING | Word.POINT: "cp evse pdc loadpoint",
    Word.POINT: "point punkt punt punto ponto piste bod",
    Word.CONNECTOR: "connector socket port outlet plug anschluss stecker steckdose connecteur prise conector "
    "connettore presa tomada stik udtag uttak uttag kontakt aansluiting liitin złącze konektor",
    Word.ID: "id uid uuid pk identifier identity identifiant no nr number nummer numéro code ref kennung",
    Word.NAME: "name navn namn naam nom nombre nome nimi nazwa bezeichnung",
    Word.SERIAL: "serial seriennummer serienummer",
    NOTHING: "of in at on and de du des der del della di do da la l d het et und og och y e local lokal delivered "
    "charged consumed provided used supplied dispensed added transferred geladen geladene ladet opladet laddad "
    "geleverd délivrée consommée chargée cargada consumida suministrada entregada erogata caricata carregada ladattu "
    "pobrana am um le kl",
}
_MEANINGS = {key(word): meaning for meaning, words in reversed(_WORDS.items()) for word in words.split()}
_LONGEST_HEADER = 80
_REMARK = re.compile(r"\(.*\)|\[.*\]")
_OTHER_MATTERS = re.compile(
    "user|driver|custom|member|owner|account|mail|card|tag$|rfid|token|chip|auth|vehicle|^car|plate|^vin$|model|status"
    "|state|reason|type|mode$|note|comment|cost|price|fee|tarif|currency|paid|pay|invoice|bill|updat|modif|export|sync"
    "|receiv|solar|green|grid|co2|soc$|limit|batter|range|weekday|month|endedby|source|firmware|nutzer|kunde|karte"
    "|fahrer|fahrzeug|kennzeichen|grund|kosten|preis|rechnung|bruger|bruker|anvandare|kort|køretøj|kjøretøy|fordon|pris"
    "|gebruiker|pas$|voertuig|prijs|utilisateur|badge|vehicul|statut|cout|prix|usuario|tarjeta|estado|precio|utente"
    "|veicolo|stato|prezzo|identifi[ck]at|interval|period|scenario"
)


@lru_cache(maxsize=4096)
def meaning(header: str) -> Word:
    """All that a header's words mean. A remark in brackets, such as a date's format, does not hide a time."""
    if len(header) > _LONGEST_HEADER or re.search("[%€$£]", header):
        return NOTHING
    if whole := _cut(key(header)):
        return whole[1]
    rest = _cut(key(_REMARK.sub("", header)))
    return rest[1] if rest and not rest[1] & (Word.ENERGY | Word.KWH | Word.POWER | Word.METER) else NOTHING


def says(header: str, *needed: Word, may: Word = NOTHING) -> bool:
    """Whether a header has a word of each of `needed`, and no others than those and what it `may` have."""
    meant = meaning(header)
    if not meant or not all(meant & words for words in needed):
        return False
    for words in needed:
        may |= words
    return meant in may


def is_foreign(header: str) -> bool:
    """Whether a header could mean anything: it has unknown words, and none for a driver, a price or the like."""
    return bool(key(header)) and not meaning(header) and not _OTHER_MATTERS.search(key(header))


@lru_cache(maxsize=4096)
def _cut(letters: str) -> tuple[int, Word] | None:
    """The fewest words that spell the letters, and what they mean."""
    if not letters:
        return 0, NOTHING
    ways = [
        (rest[0] + 1, rest[1] | _MEANINGS[letters[:length]])
        for length in range(len(letters), 0, -1)
        if letters[:length] in _MEANINGS and (rest := _cut(letters[length:]))
    ]
    # Sluttid is slut tid, and not slutt id.
    return min(ways, key=lambda way: (way[0], Word.ID in way[1]), default=None)
